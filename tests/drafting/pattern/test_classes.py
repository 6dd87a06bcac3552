from itertools import product

import pytest

from mibuilder.drafting.pattern.classes import infer_classes


def files(form, people=("ann", "bob"), classes=("left", "right")):
    cases = enumerate(product(people, classes, (1, 2, 3)))
    return sorted({form.format(p=p, c=c, n=n, t=1700000000 + i) for i, (p, c, n) in cases})


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (files("{p}/{c}/t{n}.csv"), "{subject}/{label}/*.csv"),
        (files("{c}1{n}.csv"), "{label}*.csv"),
        (files("{c}/sample_{n}.csv"), "{label}/sample_*.csv"),
        (files("{c}/{p}_{n}.csv"), "{label}/{subject}_*.csv"),
        (files("{c}/{n}.npy"), "{label}/*.npy"),
        (files("{c}/{t}.npy", classes=("left", "right", "wink")), "{label}/*.npy"),
        (files("trial_{n}_{c}.csv", classes=("left_hand", "feet")), "trial_{run?}_{label}.csv"),
        (files("{p}_{c}.edf", people=("S01", "S02"), classes="LR"), "{subject}_{label}.edf"),
        (
            ["10-01-00_ann_l.csv", "10-02-00_ann_r.csv", "10-03-00_bob_l.csv"],
            "*_{subject}_{label}.csv",
        ),
    ],
)
def test_the_class_gets_a_field_and_a_trials_number_is_no_subject(names, pattern):
    found = infer_classes(names, [])
    assert (found.patterns, found.unmatched) == ([pattern], [])


@pytest.mark.parametrize("form", ["{p}/rest_{n}.edf", "{p}/{p}R0{n}.edf", "wright/{p}_upper.edf"])
def test_other_names_give_no_class(form):
    assert infer_classes(files(form), []) is None

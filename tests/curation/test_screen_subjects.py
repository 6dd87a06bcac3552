import re

import numpy as np
import pytest

from mibuilder.core.records import Origin
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.drop import Drop
from mibuilder.curation.screen_subjects import ScreenSubjects
from tests.support.corpus import curate, excluded, make_subject

AUTO = [ScreenSubjects()]


def corpus(*effects, **settings):
    return [make_subject(number, effect, **settings) for number, effect in enumerate(effects)]


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_auto_finds_the_one_who_does_not_respond(engine):
    log = curate([ScreenSubjects().on(engine)], corpus(0.5, 0.5, 0, 0.5, 0.5))
    assert excluded(log) == {("lab-2", "")}
    assert all("95 % interval" in decision.detail for decision in log.decisions)


@pytest.mark.parametrize("effect", [0, 0.06])
@pytest.mark.parametrize(("subjects", "trials"), [(2, 44), (4, 12), (8, 44)])
def test_auto_hardly_ever_excludes_one_of_equal_subjects(subjects, trials, effect):
    corpora = (corpus(*[effect] * subjects, trials=trials, seed=seed) for seed in range(20))
    assert sum(len(excluded(curate(AUTO, one))) for one in corpora) <= 1


def test_auto_excludes_at_most_a_third():
    assert len(excluded(curate(AUTO, corpus(*[1] * 6, *[0] * 5, trials=100)))) == 3


def test_a_hard_source_is_not_judged_against_an_easy_one():
    assert not excluded(curate(AUTO, corpus(*[1] * 6) + corpus(0, 0, 0, source="clinic")))


def test_a_fixed_cut_excludes_everyone_below_it():
    log = curate([ScreenSubjects(min_accuracy=0.8)], corpus(0, 1, 0))
    assert excluded(log) == {("lab-0", ""), ("lab-2", "")}


def test_held_out_subjects_are_never_read():
    subjects, splits = corpus(1, 0, 0), {"lab-1": "validation", "lab-2": "test"}
    log = curate([ScreenSubjects(min_accuracy=0.8)], subjects, splits)
    assert {decision.origin.subject for decision in log.decisions} == {"lab-0"}
    with pytest.raises(ValueError, match="held out"):
        Corpus(subjects, splits).trials(Origin("lab", "lab-2"), CurationLog())


def test_a_subject_left_with_too_few_trials_is_kept_unscreened():
    steps = [Drop(sessions={"lab-0": ["1"]}), ScreenSubjects(min_accuracy=0.9)]
    log = curate(steps, corpus(0, trials=16))
    assert [decision.reason for decision in log.decisions] == ["listed", "not_screened"]


def test_the_interval_covers_chance_for_about_95_percent_of_noise():
    details = [decision.detail for decision in curate(AUTO, corpus(*[0] * 300)).decisions]
    bounds = [re.search(r"interval (\S+) to (\S+),", detail).groups() for detail in details]
    assert 0.93 <= np.mean([float(low) <= 0.5 <= float(high) for low, high in bounds]) <= 0.99

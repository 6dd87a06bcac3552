from functools import reduce
from operator import getitem

import pytest

from mibuilder.recipe.loading import load_recipe


def resolved(recipe, *overrides):
    return load_recipe(recipe, overrides=overrides).resolved()


@pytest.mark.parametrize(
    ("override", "path", "value"),
    [
        ("cleaning.bandpass.low=4", ["cleaning", 0, "bandpass"], {"low": 4, "high": 30}),
        ("cleaning.0.low=none", ["cleaning", 0, "bandpass"], {"low": None, "high": 30}),
        ("cleaning.bandpass={low: 1}", ["cleaning", 0, "bandpass"], {"low": 1, "high": None}),
        ("cleaning.bandpass=none", ["cleaning", 0], {"resample": {"rate": 250}}),
        ("curation=none", ["curation"], []),
        ("curation.drop.subjects=3,7", ["curation", 0, "drop", "subjects"], ["3", "7"]),
        ("splits=none", ["splits", "test"], 0),
        ("splits.seed=3", ["splits", "seed"], 3),
        ("source.seed=3", ["source", "seed"], 3),
        ("version=1.10", ["version"], "1.10"),
        ("description=a=b", ["description"], "a=b"),
    ],
)
def test_set_reaches_any_key(override, path, value):
    found = reduce(getitem, path, resolved("demo", override))
    assert ({key: found[key] for key in value} if isinstance(value, dict) else found) == value


def test_later_settings_build_on_earlier_ones():
    changed = resolved("demo", "cleaning=[trials]", "cleaning.trials.start=-1")
    assert changed["cleaning"] == [{"trials": {"start": -1, "duration": 4}}]


def test_a_pattern_needs_no_quotes(example):
    pattern = "{subject}/{run}.bdf"
    assert resolved(example, f"source.pattern={pattern}")["source"]["pattern"] == pattern


def test_a_pooled_source_is_reached_by_its_name(tmp_path):
    path = tmp_path / "pool.yaml"
    path.write_text("name: pool\nsources: [physionetmi, demo]\ncleaning: clean-mi@1")
    assert resolved(path, "sources.demo.seed=5")["sources"][1]["seed"] == 5

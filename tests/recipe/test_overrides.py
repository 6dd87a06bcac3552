from functools import reduce
from operator import getitem

import pytest

import mibuilder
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


def test_a_step_named_without_its_stage_is_given_its_whole_key():
    with pytest.raises(mibuilder.InputError, match=r"write cleaning\.bandpass here"):
        resolved("demo", "bandpass.low=4")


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


def steps(recipe, *overrides, stage="cleaning"):
    return [name for step in resolved(recipe, *overrides)[stage] for name in step]


@pytest.mark.parametrize(
    ("recipe", "override", "before", "after"),
    [
        ("physionetmi", "cleaning.zapline.max_iterations=5", None, "bandpass"),
        ("physionetmi", "cleaning.average_reference={}", "bandpass", "resample"),
        ("mobile-bci", "cleaning.Standardise.alpha=0.9", "bandpass", "trials"),
        ("tueg", "cleaning.ica={}", "average_reference", "channels"),
        ("tueg", "cleaning.asr={}", None, "windows"),
        ("mobile-bci", "cleaning.align={}", "trials", None),
    ],
)
def test_a_missing_step_is_added_at_its_usual_place(recipe, override, before, after):
    names, added = [None, *steps(recipe, override), None], override.split(".")[1].split("=")[0]
    place = names.index(added.lower())
    assert (names[place - 1], names[place + 1]) == (before, after)
    assert len(names) == len(steps(recipe)) + 3


def test_every_built_in_step_can_be_added_to_a_plain_recipe():
    needed = {"bandpass": "{low: 1}", "butterworth": "{low: 1}", "resample": "{rate: 50}"}
    needed["channels"] = "{template: motor3}"
    for step in mibuilder.list_steps():
        name, stage = step["name"], step["stage"]
        plain = "[windows]" if name == "quality_gate" else "[trials]"
        changes = [f"cleaning={plain}", f"{stage}.{name}={needed.get(name, '{}')}"]
        if name != "windows":  # a recipe has one cut
            assert name in steps("mobile-bci", *changes, stage=stage)


def test_an_added_step_keeps_its_setting():
    [zapline, *_] = resolved("physionetmi", "cleaning.zapline.max_iterations=5")["cleaning"]
    assert zapline["zapline"]["max_iterations"] == 5


@pytest.mark.parametrize(
    ("recipe", "override", "message"),
    [
        ("demo", "cleaning.zaplin.low=1", "Did you mean 'zapline'"),
        ("demo", "cleaning.prune.fraction=0.1", "Move it to `curation`"),
        ("demo", "cleaning.zapline=none", "no `zapline` to remove"),
        ("demo", "sources.cho2017.unit=mV", "no source 'cho2017', only demo"),
        ("left-right", "source.unit=mV", "NAME is one of bnci2014-001, bnci2014-004, cho2017"),
        ("left-right", "source.acept_terms=true", "Did you mean 'accept_terms'"),
    ],
)
def test_a_change_that_is_misspelt_or_ambiguous_is_refused(recipe, override, message):
    with pytest.raises(mibuilder.InputError, match=message):
        resolved(recipe, override)


def test_either_spelling_reaches_a_source_alone_or_in_a_pool():
    for recipe in ("shin2017a", "left-right"):
        for key in ("source", "sources.shin2017a"):
            sources = load_recipe(recipe, overrides=[f"{key}.accept_terms=true"]).sources
            accepted = [p.item.name for p in sources if getattr(p.item, "accept_terms", False)]
            assert accepted == ["shin2017a"]

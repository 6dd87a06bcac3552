"""Recipes as people save and type them."""

import json
import re
import textwrap
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from mibuilder import InputError
from mibuilder.recipe.loading import load_recipe
from mibuilder.recipe.yaml.dialect import as_yaml
from mibuilder.recipe.yaml.nodes import parse_yaml, read_yaml

CLEAN = """\
name: my-lab
version: 1.10
description: "Données de l'été: a pilot"
source:
  name: files
  path: data/raw
  pattern: "{subject}/{session}_{run}.edf"
  labels: {T1: left_hand, t1: right_hand, 769: feet}
  unit: uV
  rename:
    Channel 1: C3
  license: cc-by-4.0
cleaning:
  - bandpass: {low: 0.5, high: 30}
  - resample:
      rate: 250
  - trials: {start: -0.5, duration: 4}
  - channels: {template: mi45}
  - align: {by: session}
curation:
  - drop: {sessions: {S2: [7]}}
  - screen_subjects: {min_accuracy: auto}
splits: {validation: 0.1, test: 0.2, seed: 1000}
"""
PATTERN = '"{subject}/{session}_{run}.edf"'


def loaded(content, **options):
    Path("r.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    recipe = load_recipe("r.yaml", **options)
    return recipe.resolved(), recipe.sources[0].item.path


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_the_clean_recipe_means_what_it_says():
    resolved, path = loaded(CLEAN)
    assert path == Path("data/raw").absolute()
    assert resolved["version"] == "1.10"
    assert resolved["source"]["labels"] == {"T1": "left_hand", "t1": "right_hand", "769": "feet"}
    assert resolved["cleaning"][2] == {"trials": {"start": -0.5, "duration": 4}}


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252")},
    "CRLF": changed("\n", "\r\n"),
    "CR": changed("\n", "\r"),
    "Ctrl-Z": CLEAN + "\x1a",
    "NULs": CLEAN + "\0" * 99,
    "non-breaking spaces": changed(" ", "\u00a0"),
    "zero-width": re.sub("(?=[a-z]:)|(?<=: )", "\u200b", CLEAN),
    "tabs": changed("      rate", "\t\trate").replace("  ", "\t"),
    "a tab for two spaces": changed("  ", "\t"),
    "tabs between": re.sub(r": (?!a pilot)", ":\t", CLEAN).replace("\n", "\t\n"),
    "smart quotes": re.sub('"(.*)"', "\u201c\\1\u201d", CLEAN),
    "German quotes": re.sub('"(.*)"', "\u201e\\1\u201c", CLEAN),
    "single smart quotes": changed(PATTERN, f"\u2018{PATTERN[1:-1]}\u2019"),
    "one smart quote": changed('.edf"', ".edf\u201d"),
    "dashes": changed("-", "\u2013"),
    "minus": changed("-0.5", "\u22120.5"),
    "bullets": changed("  - ", "  \u2022 "),
    "fence": f"Here is the recipe:\n\n```yaml\n{CLEAN}```\nRun it: it works.\n",
    "closing fence": f"{CLEAN}```\n",
    "title": f"Motor imagery, saved at 10:30\n=====\n\n{CLEAN}",
    "indented": textwrap.indent(CLEAN, "    "),
    "indented by a tab": textwrap.indent(CLEAN, "\t"),
    "keys in capitals": re.sub(r"\b[a-z_]{2,}(?=:)", lambda key: key[0].upper(), CLEAN),
    "names in capitals": re.sub(
        "files|mi45|session(?=}\n)|auto|left_hand|uV", lambda name: name[0].upper(), CLEAN
    ),
    "dashes for underscores": changed("screen_subjects: {min_", "Screen-Subjects: {min-"),
    "decimal commas": re.sub(r"\b0\.(?=\d)", "0,", CLEAN),
    "a decimal comma alone": changed("250", "250,0"),
    "a power": changed("1000", "1e3"),
    "a leading zero": changed("250", "0250"),
    "no space after colons": re.sub(r": (?!a pilot)", ":", CLEAN),
    "nor after commas": re.sub(r"([:,]) (?!a pilot)", r"\1", CLEAN),
    "no quotes": changed('"', ""),
    "backslashes": changed("data/raw", '"data\\raw"').replace("{subject}/", "{subject}\\"),
    "a last backslash": changed("data/raw", '"data\\raw\\"'),
    "escaped backslashes": changed("data/raw", '"data\\\\raw"'),
    "an empty key": changed("  unit:", "  citation:\n  unit:"),
    "JSON": json.dumps(yaml.load(CLEAN, yaml.BaseLoader), indent="\t"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_recipe_as_people_save_it_equals_the_clean_one(form):
    assert loaded(SAVED[form]) == loaded(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("250", "1,000", 16, "can mean 1000 or 1.000"),
        ("    Channel", "\tChannel", 11, "both tabs and spaces"),
        ("data/raw", '"C:\\Users\\new"', 6, "C:\\Users\\new is a Windows path"),
        ("name: my-lab", "splits none\nname: my-lab", 1, "not `key: value`"),
        ("name: my-lab", "engin: reference\nname: my-lab", 1, "Did you mean 'engine'?"),
        ("splits:", "```\nsplits:", 24, "after the fence"),
        ("  unit: uV", "  unit: uV\n  Unit: mV", 10, "twice"),
        ("  unit: uV", "  unit uV", 9, "each key has a colon"),
        ("Channel 1", '"Channel\\q"', 11, "single quotes"),
        ("Channel 1", '"\\ud800"', 11, "half of a Unicode character"),
        ("Channel 1", '"\\UFFFFFFFF"', 11, "not valid YAML"),
        ("Channel 1", "Channel\x7f", 11, "U+007F"),
        ("Channel 1", "Channel\0", 11, "plain text"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(old, new, line, words):
    with pytest.raises(InputError, match=rf"^r\.yaml, line {line}: .*{re.escape(words)}"):
        loaded(changed(old, new))


MEANT = [
    *("split none", "Split none", "spilts off", "Curation off", "splits test 0.2", "engin fast"),
    *("labels left_hand right_hand", "Labels feet tongue rest", "description my first recipe"),
    *("align", "- align", "  - alignn", "\u2022 my_step", "1. detrend", "-align", "clean-mi@1"),
    *("bandpass 8 30", "Resample 250 Hz", "  - my_step: {limit: 3}", "seed 3", "    low: 4"),
    *("Subjects: 1-16", "engin: reference", "split=none", "--set cleaning.bandpass.low=4"),
    *("`splits: none`", "**splits**: none", "--- {engine: reference}", "My lab, splits: none"),
    *("new labels: [tapping]", "    T2: feet", "    769: feet", "  - 3", "Pilot\u2028align"),
]
PROSE = [
    *("My recipe", "Pilot", "my-lab", "recipe.yaml", "yaml", "Test recipe", "Trial run", "-----"),
    *("Cleaning for the pilot", "cleaning for the pilot", "Source localisation study 2024"),
    *("Motor imagery: left and right", "Split by subject, as agreed", "## splits: none", "2024"),
]
PLACES = {
    "above": (lambda text: f"{text}\n{CLEAN}", 1),
    "before the fence": (lambda text: f"{text}\n```yaml\n{CLEAN}```\n", 1),
    "in an earlier fence": (lambda text: f"```\n{text}\n```\n\n```\n{CLEAN}```\n", 2),
    "after the fence": (lambda text: f"```yaml\n{CLEAN}```\n{text}\n", 26),
    "in a later fence": (lambda text: f"~~~\n{CLEAN}~~~\nThen:\n~~~\n{text}\n~~~\n", 28),
    "on the fence": (lambda text: f"```yaml {text}\n{CLEAN}```\n", 1),
}


@pytest.mark.parametrize("place", PLACES)
def test_no_text_that_may_be_part_of_the_recipe_is_dropped(place):
    placed, line = PLACES[place]
    for text in MEANT:
        with pytest.raises(InputError, match=rf"^r\.yaml, line ({line}|{line + 1}): "):
            pytest.fail(f"{text!r} is dropped: {loaded(placed(text))[1]}")
        assert loaded(placed(f"# {text}".replace("\u2028", " "))) == loaded(CLEAN), text


@pytest.mark.parametrize("place", PLACES)
def test_titles_and_sentences_are_left_out(place):
    for text in PROSE:
        assert loaded(PLACES[place][0](text)) == loaded(CLEAN), text


def test_a_page_may_explain_the_recipe_and_show_commands():
    page = (
        f"Author: Jane Doe\nhttps://example.org\n\n```yaml\n{CLEAN}```\nNotes:\n"
        "- `bandpass` keeps the band that matters\n- **align**: makes people comparable here\n"
        "See: [the manual](recipes.md)\n\n"
        "```bash\nmibuilder build r.yaml \\\n  --set splits=none\n```\n"
        '```python\nlabels = rows["label"]\n```\n'
    )
    assert loaded(page) == loaded(CLEAN)


def test_a_second_yaml_block_is_refused_whatever_it_holds():
    with pytest.raises(InputError, match=r"line 27: .* ends the recipe on line 25\. Move it"):
        loaded(f"```yaml\n{CLEAN}```\n```yaml\nChannel 2: C4\n```\n")


def test_a_title_and_a_fence_move_no_line_number():
    with pytest.raises(InputError, match="line 17: bandpass has no key 'lwo'"):
        loaded("My recipe\n\n```\n" + changed("low:", "lwo:") + "```")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (
            "s: {pattern: {subject}/a {run}.edf, a: 1}",
            {"pattern": "{subject}/a {run}.edf", "a": "1"},
        ),
        ("s: {pattern: sub-{subject?}_*.edf}", {"pattern": "sub-{subject?}_*.edf"}),
        ("s:\n pattern: */{subject}.edf # all", {"pattern": "*/{subject}.edf"}),
        ("s:\n path: [old] data", {"path": "[old] data"}),
        ("s:\n path:C:\\data", {"path": "C:\\data"}),
        ("s: {12:30: a, 12:31:b, 1: 5,2: 6}", {"12:30": "a", "12:31": "b", "1": "5", "2": "6"}),
        ("s: {subjects: 1-16,42, null: a, ~: b}", {"subjects": "1-16,42", "null": "a", "~": "b"}),
        ("s:\n- 12:30\n- null\n- [0,5, a:b]", ["12:30", "null", ["0", "5", "a:b"]]),
        (
            "s:\n why: \u201cA\u201d \u2013 \u201cB\u201d",
            {"why": "\u201cA\u201d \u2013 \u201cB\u201d"},
        ),
        (
            "s:\n citation:\n  doi:10.1/a\n why: one\n  two",
            {"citation": "doi:10.1/a", "why": "one two"},
        ),
        ("s: |\n  a:b\n  - {c}\n", "a:b\n- {c}\n"),
    ],
)
def test_each_leniency_applies_only_in_its_place(text, meant):
    assert parse_yaml(text, "r").plain() == {"s": meant}


def test_a_pool_indented_with_tabs_keeps_its_levels():
    pool = "name: p\nsources:\n\t- name: demo\n\t\tseed: 3\ncleaning: Clean-MI@1"
    assert loaded(pool)[0]["source"]["seed"] == 3


def test_the_user_s_own_names_keep_their_case():
    changes = ["Source.Labels.t1=Rest", "source.rename.channel 1..=C4", "CLEANING.BandPass.Low=0,7"]
    resolved, _ = loaded(CLEAN, overrides=changes, labels="Left_Hand,rest")
    assert resolved["source"]["labels"] == {"T1": "left_hand", "t1": "rest", "769": "feet"}
    assert resolved["source"]["rename"] == {"Channel 1": "C3", "channel 1..": "C4"}
    assert resolved["cleaning"][0]["bandpass"]["low"] == 0.7
    assert resolved["labels"] == ["left_hand", "rest"]


AWKWARD = st.text(
    " \t\n\\\"'#:,-{}[]*&~`|0e1.an\u00a0\u200b\u201c\u201d\u2013\ufffd\U0001f9e0", max_size=9
)
TEXTS = (
    AWKWARD | st.text(max_size=9) | st.sampled_from(["null", "no", "1e3", "010", "{run}", "0,5"])
)


@given(name=TEXTS.filter(bool), text=TEXTS)
def test_any_text_that_we_write_is_read_back_by_us_and_by_plain_yaml(tmp_path_factory, name, text):
    source = {"pattern": text.replace("\\", "/"), "labels": {name: text}, "subjects": [name, text]}
    recipe = {
        "name": name,
        "description": text,
        "source": source,
        "cleaning": [{"a": {"why": text}}],
    }
    path = tmp_path_factory.getbasetemp() / "written.yaml"
    path.write_bytes(as_yaml(recipe).encode())
    assert read_yaml(path, "r").plain() == yaml.safe_load(path.read_bytes()) == recipe


def test_prose_that_is_left_out_is_named(caplog):
    loaded(f"# A heading\n\n```yaml\n{CLEAN}```\n")
    assert caplog.messages == []
    loaded(f"Drop subject 3 for now\n{CLEAN}")
    assert "line 1 ('Drop subject 3 for now')" in caplog.text

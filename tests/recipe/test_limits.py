"""Recipes larger than any that people bring work, and those past the limits are refused cheaply."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mibuilder.core.vocabulary.subjects import Roster, find_subjects
from mibuilder.recipe.loading import load_recipe
from tests.support.recordings import write_edf, write_recipe

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import mibuilder
for recipe, options in json.load(sys.stdin):
    if options.get("subjects") == "endless":
        options["subjects"] = range(10**12)
    try:
        mibuilder.build(recipe, "out", workers=1, **options)
        print('"built"')
    except mibuilder.InputError as error:
        print(json.dumps(str(error)))
"""
HEAD = "name: a\nsource: demo\n"
FILES = {
    "1,048,576 bytes": "#" * (2**20 + 1),
    "more than 20 levels": "name: " + "[" * 500_000,
    "200,000 values": "a0: &a0 x\n"
    + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(18)),
    "values or lines": f"name: [{'a,' * 500_000}]",
    "aliases repeat": f"a: &a {'x' * 500_000}\nb: [{'*a,' * 100_000}]",
    "over 100 steps": f"{HEAD}cleaning: [{'clean-mi@1,' * 2000}]",
    "over 200 sources": f"name: a\nsources: [{'demo,' * 2000}]",
    "has no key": f"{HEAD}? {'k' * 900_000}\n: 1",
    "not a valid path": f"name: a\nsource: {{name: demo, path: {'a' * 300}}}",
    "needs the keys": " " * 2**19 + "\u201c" * 100_000,
}
CHANGES = {
    "source.rate=1e9": "100000",
    "source.mains=1e-9": "10",
    "source.task_seconds=1e300": "86400",
    "cleaning=[{resample: {rate: 1e9}}, trials]": "50000",
    "cleaning=[{bandpass: {low: 1e-9}}, trials]": "0.01",
    "cleaning=[{crop: {after: 1e300}}, trials]": "86400",
    "cleaning=[{windows: {duration: 1e-9}}]": "0.01",
    "cleaning.trials.duration=1e12": "3600",
    "curation=[{prune: {passes: 1000000000}}]": "10000",
    "source.pattern={subject}/" + "*a" * 30 + "b": "over 8 fields",
    "source.pattern={subject}/{run}*{session}*{run}b": "over 8 fields",
    "source.pattern={subject}/" + "*a" * 8 + "b": "matches nothing",
    "splits.test=[1-999999999]": "no subject '1-999999999'",
}


def test_past_a_limit_comes_one_short_message_under_a_cap_on_memory_and_time(tmp_path):
    write_edf(tmp_path / f"recordings/S1/{'a' * 200}.edf")
    lab = str(write_recipe(tmp_path))
    os.mkfifo("pipe.yaml")
    cases = [
        ("a pipe or a device", "pipe.yaml", {}),
        ("a pipe or a device", "/dev/zero", {}),
        ("neither a file nor", "a" * 5000, {}),
        ("no subject '1-999999999'", lab, {"subjects": "1-999999999"}),
        ("no subject '1 ", lab, {"subjects": "1 -" + " " * 100_000 + "x"}),
        ("Over 200,000 subjects", lab, {"subjects": "endless"}),
        *((words, lab, {"set": [change]}) for change, words in CHANGES.items()),
    ]
    for number, (words, text) in enumerate(FILES.items()):
        Path(f"{number}.yaml").write_text(text, encoding="utf-8")
        cases.append((words, f"{number}.yaml", {}))
    given = json.dumps([case[1:] for case in cases])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], input=given, capture_output=True, text=True
    )
    assert done.returncode == 0, (done.stdout[-500:], done.stderr[-999:])
    for (words, *_), line in zip(cases, done.stdout.splitlines(), strict=True):
        assert words in json.loads(line)
        assert len(json.loads(line)) < 2500
    assert not Path("out").exists()


def test_a_rename_of_256_channels_and_a_list_of_15000_subjects_are_within_the_limits(tmp_path):
    rename = {f"EEG channel {number}": "EMG" if number else "C3" for number in range(256)}
    names = [f"patient_{number:08d}" for number in range(15_000)]
    path = write_recipe(
        tmp_path, source={"rename": rename}, curation=[{"drop": {"subjects": names}}]
    )
    recipe = load_recipe(path)
    assert recipe.sources[0].item.rename == rename
    assert len(find_subjects(recipe.curation[0].item.subjects, [Roster(names)])) == 15_000


def test_ranges_that_name_the_same_subjects_without_end_are_refused(monkeypatch):
    monkeypatch.setattr("mibuilder.core.vocabulary.subjects.MAX_NAMED", 1000)
    with pytest.raises(LookupError, match="List each only once"):
        find_subjects([f"{first}-99" for first in range(99)], [Roster(map(str, range(100)))])

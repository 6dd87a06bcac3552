"""A released cleaning or curation never changes its meaning. A new behaviour is a new version.

Each version has a pin under `tests/released/`: its steps, their versions and every setting, and
what it makes of a small simulated corpus. `python -m tests.test_released_versions` writes the
pins that are missing, and never changes one.
"""

import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest

import mibuilder
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.loading import load_recipe
from tests.support.loading import columns, rows
from tests.support.recordings import CAP, add_burst, write_edf, write_recipe
from tests.support.trials import scalp_signal

PINS = Path(__file__).parent / "released"
STAGES = ("cleaning", "curation")
VERSIONS = [f"{stage}/{name}" for stage in STAGES for name in built_in(stage)]
REMEDY = "A released version changed its meaning. Restore it, and add a new version instead."


def write_corpus(folder, subjects, trials):
    """Subject 1 does not respond, and has a dead channel, a wild trial and one cut short."""
    cues = [(1.0 + 5 * i, ("T1", "T2")[i % 2]) for i in range(trials)]
    for subject in range(1, subjects + 1):
        signal = np.float64(scalp_signal(1, CAP, 160 * (5 * trials + 2), seed=subject)[0])
        if subject == 1:
            signal[CAP.index("F3")] = 0
            signal[:, 160 * 7 : 160 * 8] *= 20
        else:
            for onset, code in cues:
                add_burst(signal, 160, CAP.index("C3" if code == "T1" else "C4"), onset, 4, 11, 3)
        late = [(5.0 * trials, "T1")] if subject == 1 else []
        write_edf(folder / f"recordings/{subject}/1.edf", signal, cues=cues + late)


def meaning(version, folder):
    """Return what must stay exactly the same, and numbers that must stay nearly so."""
    stage, name = version.split("/")
    if stage == "cleaning":
        write_corpus(folder, subjects=2, trials=14)
        path = write_recipe(folder, cleaning=name, source={"mains": 60})
    else:
        write_corpus(folder, subjects=4, trials=30)
        path = write_recipe(folder, curation=name)
    recipe = load_recipe(path)
    placed = recipe.cleaning.steps if stage == "cleaning" else recipe.curation
    steps = [one.item for one in placed]
    built = mibuilder.build(path, folder / "out", cache=folder / "cache", workers=1).path

    names = {step.name for step in steps}
    decisions = [row for row in rows(built, "manifest") if row["step"] in names]
    decisions.sort(key=lambda row: (row["subject"], row["id"] or "", row["item"] or ""))
    keys = ("subject", "id", "item", "action", "step", "reason")
    exact = {
        "steps": [{"name": s.name, "version": s.version, "settings": s.settings()} for s in steps],
        "decisions": [" ".join(row[key] for key in keys if row[key]) for row in decisions],
    }
    numbers = [row[key] or 0 for row in decisions for key in ("score", "threshold")]
    if stage == "cleaning":
        data = columns(built)
        exact |= {"shape": list(data["eeg"].shape), "channels": " ".join(data["channels"][0])}
        numbers += fingerprint(np.float64(data["eeg"]).ravel())
    else:  # the intervals, which decide the close cases that this corpus lacks
        numbers += [float(n) for row in decisions for n in re.findall(r"\d\.\d+", row["detail"])]
    return {"exact": exact, "numbers": [round(number, 5) for number in numbers]}


def fingerprint(values):
    """Return the spread, and random projections that any change of a hundredth of it moves."""
    signs = np.random.RandomState(0)  # its stream, unlike a Generator's, is frozen
    unit = values / np.linalg.norm(values)
    return [values.std(), *(unit @ signs.choice([-1.0, 1.0], len(unit)) for _ in range(12))]


def test_every_version_has_a_pin_and_none_is_withdrawn():
    pinned = {f"{path.parent.name}/{path.stem}" for path in PINS.glob("*/*.json")}
    assert pinned == set(VERSIONS), "Pin a new one: python -m tests.test_released_versions"


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_version_keeps_its_meaning(version, tmp_path):
    pin = json.loads((PINS / f"{version}.json").read_text(encoding="utf-8"))
    found = meaning(version, tmp_path)
    # A step may gain a setting, as long as its default leaves the decisions and numbers alone.
    for step, pinned in zip(found["exact"]["steps"], pin["exact"]["steps"], strict=False):
        step["settings"] = {key: step["settings"].get(key) for key in pinned["settings"]}
    assert found["exact"] == pin["exact"], REMEDY
    assert found["numbers"] == pytest.approx(pin["numbers"], rel=1e-3, abs=2e-3), REMEDY


def test_the_fingerprint_forgives_rounding_but_not_a_small_change():
    values, change = np.random.default_rng(0).normal(size=(2, 10_000))
    pinned = pytest.approx(fingerprint(values), rel=1e-3, abs=2e-3)
    assert fingerprint(values + 1e-4 * change) == pinned
    assert fingerprint(values + 1e-2 * change) != pinned


def write_missing_pins():
    for version in VERSIONS:
        if not (path := PINS / f"{version}.json").exists():
            with tempfile.TemporaryDirectory() as folder:
                pin = meaning(version, Path(folder))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(pin, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_missing_pins()

"""Whatever `init` writes builds once its questions are answered, and invents no electrode."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import mibuilder
from mibuilder.core.vocabulary.montage import TEMPLATES
from tests.support.bids_datasets import stored
from tests.support.recordings import noise, write_edf

CYTON = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
CLASSES = {"left": "left_hand", "right": "right_hand"}
RECIPE = Path("recipe.yaml")


def table(path, values, header="", delimiter=","):
    np.savetxt(path, values, "%.3f", delimiter, header=header, comments="")


def edf(path, signal, rate, rng):
    order = rng.permutation(8)
    write_edf(path, signal[order], rate, [CYTON[i] for i in order], [], rng.choice(["uV", "V"]))


def openbci(path, signal, rate, rng):
    count = signal.shape[1]
    columns = [np.arange(count) % 256, *(signal + 5000), *rng.normal(0.4, 0.01, (3, count))]
    table(path, np.transpose(columns), f"%OpenBCI Raw EEG Data\n%Sample Rate = {rate} Hz")


def unicorn(path, signal, rate, rng):
    count = signal.shape[1]
    valid = np.ones(count)
    if count > 4 * rate:  # the link is down at first
        signal, valid[20:260] = np.hstack([signal[:, [19] * 260], signal[:, 260:]]), 0
    header = ",".join([*(f"EEG {i + 1}" for i in range(8)), "Counter", "Validation Indicator"])
    table(path, np.transpose([*signal, np.arange(count), valid]), header)


def named_or_not(path, signal, rate, rng):
    names = CYTON[::-1] if "S01" in str(path) else [f"Channel {i + 1}" for i in range(8)]
    values = signal[::-1] if "S01" in str(path) else signal
    table(
        path,
        np.transpose([np.arange(signal.shape[1]) * 1000 / rate, *values]),
        ",".join(["time (ms)", *names]),
    )


WRITERS = {
    "edf": (".edf", edf),
    "openbci": (".txt", openbci),
    "unicorn": (".csv", unicorn),
    "named_or_not": (".csv", named_or_not),
    "rows": (".csv", lambda path, signal, *_: table(path, signal, delimiter=";")),
    "npy": (".npy", lambda path, signal, *_: np.save(path, signal.T)),
    "npz": (".npz", lambda path, signal, *_: np.savez(path, a=signal, b=np.zeros((8, 40)))),
    "mat": (".mat", lambda path, signal, rate, _: savemat(path, {"eeg": signal, "fs": rate})),
}
TRIAL_FORMS = ["{p}/{c}/t{n}", "{c}/{p}_{n}", "{p}_{c}_{n}"]
RUN_FORMS = [
    ["{p}/run{n}"] * 2,
    ["{p}_{n}"] * 2,
    ["{p}_run{n}", "later/{p}/{n}"],
    ["task{n}_{p}_raw", "hand7_{p}_{n}"],
    ["{p}_run{n}", "{p}/run{n}"],
]


def answered(text, rate, labels):
    """Remove the # of each line that is asked for, and fill in the truth."""
    answers = {"rate": rate, "channels": json.dumps(CYTON)}
    answers |= {f'"{code}"': name for code, name in labels.items()}
    for key, value in answers.items():
        text = re.sub(rf"(?m)^( *)# ({key}:)( +#.*)?$", rf"\1\2 {value}", text)
    text = re.sub(r'(?m)^( *)# (channels: \[|variable: "?a|unit:|  ".*": uV)', r"\1\2", text)
    if not re.search(r"(?m)^ *channels: \[", text):
        text = text.replace("# rename:", "rename:")
        text = re.sub(r'#   ("Channel (\d)":)', lambda m: f"  {m[1]} {CYTON[int(m[2]) - 1]}", text)
    return text


@pytest.mark.parametrize("are_trials", [False, True], ids=["runs", "trials"])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_draft_builds(kind, are_trials):
    rng = np.random.default_rng([list(WRITERS).index(kind), are_trials])
    suffix, write = WRITERS[kind]
    rate = 250 if kind == "unicorn" else int(rng.choice([125, 250, 500]))
    seconds = int(rng.choice([1, 2] if are_trials else [6, 9]))
    forms = RUN_FORMS[(list(WRITERS).index(kind) + 1) % len(RUN_FORMS)]
    forms = [rng.choice(TRIAL_FORMS)] * 2 if are_trials else forms
    numbers = "1" if suffix in (".csv", ".txt") else "12"  # tables take longer to open
    files = list(
        product(zip(["S01", "S02"], forms, strict=True), CLASSES if are_trials else "-", numbers)
    )
    for seed, ((person, form), label, number) in enumerate(files):
        path = Path("lab", form.format(p=person, c=label, n=number) + suffix)
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path, noise(8, seconds, rate, seed), rate, rng)

    message, text = str(mibuilder.init("lab")), RECIPE.read_text(encoding="utf-8")
    electrodes = UNICORN if kind == "unicorn" else CYTON
    assert set(re.findall(r"\w+", text + message)) & set(TEMPLATES["mi45"]) <= set(electrodes)
    RECIPE.write_text(answered(text, rate, CLASSES), encoding="utf-8")
    mibuilder.build(RECIPE, "out", workers=1, report=False, strict=True)
    rows = stored()
    assert len({row["recording"] for row in rows}) == len(files)
    assert all(sorted(row["channels"]) == sorted(electrodes) for row in rows)
    assert {row["subject"][-3:] for row in rows} == {"S01", "S02"}
    if are_trials:
        assert len(rows) == len(files)
        assert all(row["label_name"].removesuffix("_hand") in row["recording"] for row in rows)


def test_a_class_in_the_name_of_a_run_with_its_own_cues_is_no_label():
    for side in CLASSES:
        write_edf(Path("lab", f"S01_{side}.edf"))
    assert "Events: T1" in str(mibuilder.init("lab"))


def test_sources_of_one_folder_share_their_unit_and_rename():
    write_edf(Path("lab/S01_run1.edf"), noise(8), channels=CYTON, unit="V")
    write_edf(Path("lab/S02_run1.edf"), noise(8), channels=CYTON)
    write_edf(Path("lab/later/S03/1.edf"), noise(8), channels=[f"Channel {i}" for i in range(1, 9)])
    mibuilder.init("lab")
    text = answered(RECIPE.read_text(encoding="utf-8"), 160, {})
    assert all(part in text for part in ("sources:", '"S01_run1.edf": uV', '"Channel 1": Fp1'))
    RECIPE.write_text(text, encoding="utf-8")
    mibuilder.build(RECIPE, "out", workers=1, report=False, strict=True)
    assert len({row["recording"] for row in stored()}) == 3

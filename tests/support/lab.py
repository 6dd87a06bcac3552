"""A simulated lab of three subjects in which every fate occurs, and its folders' bytes."""

import hashlib
from pathlib import Path

import mibuilder
from tests.support.recordings import CAP, CUES, add_burst, noise, write_edf, write_recipe

WILD = "files-A/1/1/t15000"


def write_lab(folder):
    """Write 3 subjects x 2 sessions x 6 trials, and return the recipe.

    One trial of A is wild, B's second session is excluded and C is the test split, which leaves 29.
    Alignment by subject puts both of B's sessions in one shard.
    """
    for number, subject in enumerate("ABC"):
        for session in (1, 2):
            signal = noise(seed=10 * number + session)
            for onset, code in CUES:
                add_burst(signal, 160, CAP.index("C3" if code == "T2" else "C4"), onset + 1)
            if (subject, session) == ("A", 1):
                add_burst(signal, 160, 0, 16, microvolts=2000)
            write_edf(folder / "recordings" / subject / f"{session}_1.edf", signal)
    return write_recipe(
        folder,
        [
            {"bandpass": {"low": 8, "high": 30}},
            "trials",
            "reject_amplitude",
            {"align": {"by": "subject"}},
        ],
        {"pattern": "{subject}/{session}_{run}.edf"},
        curation=[{"drop": {"sessions": {"B": ["2"]}}}],
        splits={"test": ["C"]},
    )


def build(recipe, out="out", **options):
    return mibuilder.build(recipe, out, **{"workers": 1} | options)


def contents(folder):
    """Return the SHA-256 of every file below a folder."""
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
        if path.is_file()
    }


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def names_in(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())

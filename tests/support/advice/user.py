"""A user who runs the command on simulated recordings, and types what its messages offer.

The user's source is `north`. In a pool it follows `south`, whose file has the same name, is
right as it is, and must come out as it was planted whatever is done for `north`.
"""

import io
import json
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from mibuilder.cli.main import app
from mibuilder.core.errors import MibuilderError
from tests.support.advice.literals import is_said
from tests.support.bids_datasets import stored
from tests.support.bursts import BURST, assert_burst
from tests.support.recordings import LABELS, noise, write_edf

RATE = 160
NAMES = ["C3", "Cz", "C4"]
CUES = [(2.0, "T1"), (5.0, "T2"), (8.5, "T2"), (11.5, "T1")]
SWAPPED = {"T1": "T2", "T2": "T1"}
SECONDS = 2.5
_AT = {"T1": NAMES.index("C4"), "T2": NAMES.index("C3")}

SCENARIOS = {}
"""Each scenario, and the messages that it must provoke, as `file: some of its text`."""


def scenario(*claims):
    def register(function):
        SCENARIOS[function] = claims
        return function

    return register


def planted(seed=0, channels=3):
    """Return 16 s of microvolts, with a burst at C4 after each T1 and at C3 after each T2."""
    signal = noise(channels, 16, RATE, seed, microvolts=4)
    for onset, code in CUES:
        BURST.plant(signal[_AT[code]], RATE, onset)
    return signal


def write(signal=None, name="a/S1/run.edf", channels=NAMES, cues=CUES, unit="uV"):
    """Write an EDF file. `channels` begins with the labels of C3, Cz and C4."""
    signal = planted(channels=len(channels)) if signal is None else signal
    return write_edf(Path(name), signal, RATE, channels, cues, unit)


def write_table(header, rows, name="a/S1/run_events.csv"):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    Path(name).write_text("\n".join(filter(None, lines)) + "\n", encoding="utf-8")


def offered_lines(message):
    """Return the options and the lines of a recipe that stand in backticks or in brackets."""
    return re.findall(r"(?<=`)(?:--[a-z]+|\w+:) [^`]+(?=`)|(?<=\()--[^)]+", message)


def _keys(alias, folder):
    keys = {"name": "files", "alias": alias, "path": folder, "pattern": "{subject}/{run}.edf"}
    return _as_lines(keys | {"labels": LABELS})


def _as_lines(keys):
    return {key: json.dumps(value) for key, value in keys.items()}


def _block(keys, indent):
    for key, value in keys.items():
        if isinstance(value, dict):
            yield f"{indent}{key}:"
            yield from _block(value, indent + "  ")
        else:
            yield f"{indent}{key}: {value}"


class User:
    """The recipe is kept as the text of its values, so that an offered line goes in as it is."""

    def __init__(self, is_pool, claims=()):
        self.is_pool, self._claims, self.heard = is_pool, claims, []
        self.name = "north"
        self.source, self.other = _keys("north", "a"), _keys("south", "b")
        self.recipe = {"name": "lab", "splits": "none"}
        self.clean()
        self.options = []
        write(planted(seed=9), "b/S1/run.edf")

    def set(self, **keys):
        self.source |= _as_lines(keys)

    def use(self, name, **keys):
        """Take a public source in place of `north`."""
        self.name, self.source = name, _as_lines({"name": name} | keys)

    def clean(self, *before, seconds=SECONDS, template=NAMES):
        steps = [*before, {"trials": {"duration": seconds}}, {"channels": {"template": template}}]
        self.recipe["cleaning"] = json.dumps(steps)

    def run(self, *words):
        """Return what the command prints, or the message with which it fails."""
        if words[0] in ("build", "evaluate"):
            words = (*words, "--workers", "1", "--no-report")
        try:
            with redirect_stdout(printed := io.StringIO()):
                app(list(words), standalone_mode=False)
            text, self.failed = printed.getvalue(), False
        except MibuilderError as error:
            text, self.failed = str(error), True
        self.heard += text.splitlines()
        return text

    def succeed(self, *words):
        text = self.run(*words)
        assert not self.failed, text
        return text

    def write_recipe(self):
        lines = [*_block(self.recipe, ""), "sources:" if self.is_pool else "source:"]
        for keys in [self.other] * self.is_pool + [self.source]:
            lines += ["  -"] * self.is_pool + [*_block(keys, "    ")]
        Path("lab.yaml").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return "lab.yaml"

    def build(self, *options):
        return self.run("build", self.write_recipe(), "--out", "out", *self.options, *options)

    def complaint(self, text=None, about_source=True):
        """Build, and return the message that the scenario is about."""
        text = self.build() if text is None else text
        found = [m for c in self._claims for m in text.splitlines() if is_said(c, m)]
        assert found, f"the message was not provoked:\n{text}"
        if self.is_pool and about_source:
            assert self.name in found[0], "it does not say which source is meant"
            assert "south" not in found[0]
        return found[0]

    def follow(self, message, holding="", keys=None):
        """Type the first offered line that holds these words, as a user who knows the truth."""
        line = next((line for line in offered_lines(message) if holding in line), None)
        assert line, f"no line with '{holding}' is offered: {message}"
        if line.startswith("--"):
            assert not re.search(r"[][*?()$;&|<>]", re.sub(r"'[^']*'|\"[^\"$]*\"", "", line)), (
                "it needs quotes"
            )
            self.options += shlex.split(line)
            return
        key, _, value = line.partition(": ")
        keys = self.source if keys is None else keys
        if key != "events" and re.search(r"[Uu]nder (the source's )?`events`", message):
            if not isinstance(keys.get("events"), dict):
                keys["events"] = {}
            keys = keys["events"]
        keys[key] = value

    def type(self, command, *more, **blanks):
        """Run an offered command, with its blanks filled in."""
        line = command[command.index("mibuilder ") :].rstrip("`")
        words = shlex.split(re.sub(r"\b[A-Z][A-Z_\d]+\b(\.\.\.)?", lambda m: blanks[m[0]], line))
        return self.succeed(*words[1:], *more)

    def rows(self, out="out"):
        """Build. Return the user's rows, once those of the pool's other source prove right."""
        if out == "out":
            text = self.build()
            assert not self.failed, text
        rows = stored(folder=out)
        if self.is_pool:
            others = [row for row in rows if row["source"] == "south" and row["subject"][-1] == "1"]
            _assert_trials(others, LABELS)
            is_filtered = any("notch" in option for option in self.options)
            if self.recipe["cleaning"].startswith('[{"trials"') and not is_filtered:
                _assert_samples(others, planted(seed=9))
        return [row for row in rows if row["source"] != "south"]

    def assert_planted(self, subjects=("S1",), labels=LABELS, signal=None, out="out"):
        """Check each subject's labels, onsets and bursts, and every sample of a `signal`."""
        rows = self.rows(out)
        names = [f"{self.name}-{subject}" for subject in subjects]
        assert {row["subject"] for row in rows} == set(names), self.heard[-8:]
        for name in names:
            own = [row for row in rows if row["subject"] == name]
            _assert_trials(own, labels)
            if signal is not None:
                _assert_samples(own, signal)


def _assert_trials(rows, labels):
    assert [(round(row["onset"], 2), row["label_name"]) for row in rows] == [
        (onset, labels[code]) for onset, code in CUES
    ]
    for row, (_, code) in zip(rows, CUES, strict=True):
        assert row["channels"] == NAMES
        assert row["measured"][_AT[code]]
        assert_burst(np.array(row["eeg"]), _AT[code], row["rate"])


def _assert_samples(rows, signal):
    for row in rows:
        first, eeg = round(row["onset"] * RATE), np.array(row["eeg"])
        expected = signal[:3, first : first + eeg.shape[1]]
        np.testing.assert_allclose(eeg, expected, atol=np.ptp(signal) / 1000)

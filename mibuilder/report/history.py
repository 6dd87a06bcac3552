"""Everything that happened to one trial or window."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mibuilder.core.errors import InputError
from mibuilder.core.formatting import columns
from mibuilder.store.columns import trial_features
from mibuilder.store.parquet import read_rows
from mibuilder.store.record import BuildRecord

_PLACE = ("source", "subject", "session", "run", "recording", "id")
_STORED = {
    "kept": "It is in the default and unpruned configs.",
    "excluded": "It is in the unpruned config only.",
    "dropped": "No signal is stored.",
}


@dataclass(frozen=True)
class Story:
    """The history of one trial or window, from `inspect`. Print it for a readable account.

    Attributes:
        trial: Its row in the `trials` config, as a dict from column name to value.
        decisions: The rows of the manifest that affect it, as such dicts. They include the
            decisions about its recording, session and subject.
    """

    trial: dict[str, Any]
    decisions: list[dict[str, Any]]

    def __str__(self) -> str:
        trial = self.trial
        cause = f" by {trial['step']} ({trial['reason']})" if trial["reason"] else ""
        # A release leaves out the onsets and labels of a source under an agreement.
        when = "" if trial.get("onset") is None else f", at {trial['onset']:.3f} s"
        facts = [
            ["recording", f"{trial['recording']}{when}"],
            ["subject", f"{trial['subject']}, session {trial['session']}, run {trial['run']}"],
            ["split", trial["split"]],
            *([["label", trial["label_name"]]] if trial.get("label_name") else []),
            *(
                [name, f"{value:.4g}"]
                for name, value in trial.items()
                if name not in trial_features([]) and value is not None
            ),
        ]
        lines = [f"{trial['id']}: {trial['status']}{cause}. {_STORED[trial['status']]}", ""]
        return "\n".join([*lines, *columns(facts), "", *map(_sentence, self.decisions)])


def _sentence(decision: dict[str, Any]) -> str:
    what = " ".join(filter(None, [decision["level"], decision["item"], decision["action"]]))
    numbers = [
        f"{name} {decision[name]:.4g}"
        for name in ("score", "threshold")
        if decision[name] is not None
    ]
    details = "; ".join(filter(None, [", ".join(numbers), decision["detail"]]))
    return f"{decision['step']}: {what} ({decision['reason']}){details and ': '}{details}"


def story_of(folder: Path, record: BuildRecord, id: str) -> Story:
    table = folder / record.table("trials")
    trial = next((row for row in read_rows(table) if row["id"] == id), None)
    if trial is None:
        example = next(read_rows(table, ["id"]))["id"]
        raise InputError(
            f"{folder} has no row with the id '{id}'. Its `trials` config lists them all, "
            f"such as {example}."
        )
    decisions = [
        decision
        for decision in read_rows(folder / record.table("manifest"))
        if all(decision[key] in (None, trial[key]) for key in _PLACE)
        and not (decision["level"] in ("trial", "window") and decision["id"] is None)
    ]
    return Story(trial, decisions)

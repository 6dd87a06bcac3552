"""Rows as a MOABB dataset, which MOABB's paradigms do not filter or scale again."""

import hashlib
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from moabb.datasets.base import BaseDataset
from moabb.datasets.bids_interface import StepType
from moabb.datasets.preprocessing import SetRawAnnotations

from mibuilder.bridges.epochs import epochs_of, info_of
from mibuilder.bridges.selection import Selection
from mibuilder.core.errors import InputError, some
from mibuilder.report.description import band_of

_DEFAULT_BAND = (8, 32)
_FILTER = re.compile(r"Band Pass Filter \((.+)–(.+) Hz\)")  # only its repr gives the band
_NO_RECORDINGS = "holds epoched trials, not continuous recordings"


class _Interval(list[float]):
    """A trial's interval, whose repr includes the dataset's code.

    MOABB caches results under the repr of a paradigm's settings, including the interval, and
    returns all results under that key. Without the code, it would add the scores of earlier builds.
    """

    code = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()} of {self.code}"


class Mibuilder(BaseDataset):  # type: ignore[misc]
    """The trials of a dataset that mibuilder built."""

    def __init__(self, selection: Selection) -> None:
        record = selection.record
        if not record.labels:
            raise InputError("MOABB needs labelled trials, but this dataset holds windows.")
        self._selection, self._warned = selection, False
        self._runs: dict[str, dict[str, dict[str, Any]]] = {}
        for run in selection.runs():
            subject, session, name = run.iloc[0][["subject", "session", "run"]]
            self._runs.setdefault(subject, {}).setdefault(session, {})[name] = run
        # MNE rounds times to whole samples.
        first = round(selection.start * record.rate)
        interval = _Interval([first / record.rate, (first + record.samples - 1) / record.rate])
        name = re.sub("[^a-z0-9]+", "-", record.recipe["name"].lower())
        interval.code = f"Mibuilder-{name}-{self._digest(interval)}"
        names, present = selection.rows.features["label"].names, set(selection.column("label"))
        super().__init__(
            subjects=list(self._runs),
            sessions_per_subject=max(map(len, self._runs.values())),
            events={name: code + 1 for code, name in enumerate(names) if code in present},
            code=interval.code,
            interval=interval,
            paradigm="imagery",
            unit_factor=1,
        )

    def _digest(self, interval: Sequence[float]) -> str:
        """Hash the data for the dataset's code, since MOABB reuses cached scores for a code."""
        selection = self._selection
        facts = (selection.record.channels, selection.rows.features["label"].names, [*interval])
        digest = hashlib.sha256(repr(facts).encode())
        for *place, run in self._each_run(list(self._runs)):
            digest.update(repr((place, run["label"].tolist())).encode())
            digest.update(selection.signals.take(run.index.to_numpy()).data)
        return digest.hexdigest()[:12]

    def _each_run(self, subjects: Sequence[str]) -> Iterator[tuple[str, str, str, Any]]:
        if unknown := [repr(one) for one in subjects if one not in self._runs]:
            raise InputError(
                f"{self.code} has no subject {some(unknown)}. Choose from its `subject_list`: "
                f"{some(self._runs)}."
            )
        for subject in subjects:
            for session, runs in self._runs[subject].items():
                for name, run in runs.items():
                    yield subject, session, name, run

    def get_data(
        self,
        subjects: Sequence[str] | None = None,
        cache_config: Any = None,
        process_pipeline: Any = None,
        n_jobs: int = 1,
    ) -> dict[str, dict[str, dict[str, Any]]]:
        """Return the runs by subject and session: as the paradigm asks, or else as `Epochs`."""
        steps = process_pipeline.steps if process_pipeline else []
        cutter, later = self._checked(steps) if steps else (None, [])
        info = info_of(self._selection, in_volts=not steps or steps[-1][0] != StepType.ARRAY)
        data: dict[str, dict[str, dict[str, Any]]] = {}
        chosen = self.subject_list if subjects is None else subjects
        for subject, session, name, run in self._each_run(chosen):
            result = self._epochs(run, info, cutter)
            for step in later if result is not None else ():
                result = step.transform(result)
            data.setdefault(subject, {}).setdefault(session, {})[name] = result
        return data

    def _epochs(self, run: Any, info: Any, cutter: Any) -> Any:
        if cutter:
            run = run[(run["label"] + 1).isin(cutter.event_id.values())]
            if run.empty:
                return None
        epochs = epochs_of(self._selection, run, info)
        epochs.events[:, 2] += 1  # MOABB numbers its events from 1
        epochs.event_id = {name: code + 1 for name, code in epochs.event_id.items()}
        if cutter:
            first, last = np.clip([cutter.tmin, cutter.tmax], *epochs.times[[0, -1]])
            epochs.crop(first, last, verbose="error").pick(cutter.channels)
            if cutter.baseline is not None:
                epochs.apply_baseline(cutter.baseline, verbose="error")
        return epochs

    def _checked(self, steps: Sequence[tuple[Any, Any]]) -> tuple[Any, list[Any]]:
        """Check a paradigm's pipeline. Return its epoching step and the steps after it."""
        at = next((i for i, (kind, _) in enumerate(steps) if kind != StepType.RAW), None)
        if at is None or steps[at][0] != StepType.EPOCHS:
            raise InputError(f"{self.code} {_NO_RECORDINGS}. Leave out `return_raws`.")
        for _, step in steps[:at]:
            if band := _FILTER.fullmatch(repr(step)):
                self._check_band(
                    *(None if edge == "None" else float(edge) for edge in band.groups())
                )
            elif not isinstance(step, SetRawAnnotations) and repr(step) != "No Filter":
                raise InputError(f"{self.code} {_NO_RECORDINGS}. Leave out the step {step!r}.")
        epoching, *later = (step for _, step in steps[at][1].steps)
        (_, fork), (_, cutter) = epoching.steps
        if getattr(dict(fork.transformers)["events"], "overlap", None) is not None:
            raise InputError(f"{self.code} {_NO_RECORDINGS}. Leave out `overlap`.")
        self._check_cut(cutter)
        return cutter, later + [step for _, step in steps[at + 1 :]]

    def _check_band(self, low: float | None, high: float | None) -> None:
        own_low, own_high = band_of(self._selection.record)
        if (low or 0) <= own_low and own_high <= (high or np.inf):
            return
        problem = (
            f"The paradigm asks for {low or 0:g} to {high or np.inf:g} Hz, but the rows of "
            f"{self.code} hold {own_low:g} to {own_high:g} Hz, and are not filtered again. For "
            "another band, build the dataset with it. To use this one, give the paradigm "
            "fmin=None, fmax=None."
        )
        if (low, high) != _DEFAULT_BAND:
            raise InputError(problem)
        if not self._warned:
            self._warned = True
            warnings.warn(problem, stacklevel=2)

    def _check_cut(self, cutter: Any) -> None:
        record, (first, last) = self._selection.record, self.interval
        # MOABB's windows include their end point, so allow one more sample there.
        if cutter.tmin < first - 0.5 / record.rate or cutter.tmax > last + 1.5 / record.rate:
            raise InputError(
                f"The paradigm asks for {cutter.tmin:g} to {cutter.tmax:g} s from the cue, but the "
                f"rows of {self.code} hold {first:g} to {last:g} s. The paradigm's tmin, tmax "
                "and baseline count from a trial's first sample. Shorten them, or build the "
                "dataset with longer trials."
            )
        if lacking := [name for name in cutter.channels or () if name not in record.channels]:
            raise InputError(
                f"{self.code} has no channel {some(lacking)}. Leave it out of the paradigm's "
                "`channels`, or build the dataset with it."
            )

    def _get_single_subject_data(self, subject: str) -> NoReturn:
        raise InputError(f"{self.code} {_NO_RECORDINGS}. Call `get_data`.")

    def data_path(self, subject: str, *arguments: Any, **options: Any) -> list[str]:
        return [file["filename"] for file in self._selection.rows.cache_files]

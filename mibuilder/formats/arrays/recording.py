"""An array as a recording: continuous, or trials with a vector of labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.formatting import yaml_text
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.formats.arrays.axes import find_axes
from mibuilder.formats.arrays.codes import code_texts, held_events
from mibuilder.formats.arrays.stamps import JOIN, ContinuousArray, array_timeline
from mibuilder.formats.arrays.variables import Variables, load_variables
from mibuilder.formats.epochs import EpochedFile, EpochEvent
from mibuilder.formats.flat import FlatFile, Loaded
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EPOCHS,
    Channel,
    Hints,
    NativeFile,
    require_at_most,
    require_rate,
)
from mibuilder.formats.timing.timestamps import Timeline

_RATE = r"fs|sfreq|srate|sr|fsample|(sampl(e|ing)_?)?rate|sampl(e|ing)_?freq(uency)?"
_LABELS = r"(.*_)?(y|labels?|class(es|label)?|targets?|markers?|trig(gers?)?|stim|trialinfo)(_.*)?"
_CHANNELS = r"ch.*|.*chan.*|clab|label|electrodes?"
_TIME = r"t|(sample_?)?times?|time_?(points|stamps?|vec(tor)?)"
_NO_SIGNAL = rf"{_TIME}|(chan|elec)?_?(pos|locs)|ica.*|events?|stims|trl|y|labels?"
_SAVE_RUNS = "save each one with its labels in a file of its own, such as S01/run1.npz"
_FEWEST_SAMPLES = 32
_SAME_RATE = 0.01
_MOST_EVENT_COLUMNS = 4
_MOST_CODES = 256
_MOST_LISTED = 12
_TRIAL_AXES = ("trials", "channels", "samples")


def open_array(path: Path, hints: Hints, labels: Sequence[Path] = ()) -> NativeFile:
    """Open an array file. `labels` holds the separate file of its labels, if there is one."""
    variables, pickles = load_variables(path)
    if isinstance(hints.variable, tuple):
        joined = _join_classes(variables, hints.variable, hints)
        return as_recording(joined, "trials", hints._replace(axes=_TRIAL_AXES))
    name = _signal(variables, hints.variable)
    for other in labels:
        try:
            own = load_variables(other)[0]
        except BrokenRecording as fault:
            raise BrokenRecording(fault.reason, f"{other.name}: {fault.detail}") from fault
        variables |= {"labels": next(iter(own.values()))} if len(own) == 1 else own
    file = as_recording(variables, name, hints)
    if pickles and not _has_events(file):
        file.missing_events = (
            f"Pickled objects, here {some(pickles)}, are never loaded. Save numbers or text"
        )
    return file


def holds_signal(path: Path) -> bool:
    """Return whether the file holds samples, not labels or settings. A damaged file counts too."""
    try:
        return bool(_candidates(load_variables(path)[0]))
    except BrokenRecording as fault:
        return "does not begin as" not in fault.detail


def as_recording(variables: Variables, name: str, hints: Hints) -> NativeFile:
    values, near = variables[name], _near(variables, name)
    _require_samples(name, values)
    lists = {key: _channel_names(key, array, values.shape) for key, array in near.items()}
    own: Sequence[str] = next(filter(None, lists.values()), [])
    # If the file numbers its electrodes among other sensors, `channels` may name only those.
    is_partial = len(hints.channels or ()) < len(own) and not any(map(electrode, own))
    names = own if is_partial else hints.channels or own
    timeline = _timeline(values, names, near, hints.rate) if values.ndim == 2 else None
    rate = timeline.rate if timeline else _rate(near, hints.rate)
    vectors = {key: array for key, array in near.items() if array.ndim == 1 and not lists[key]}
    vectors = {key: array for key, array in vectors.items() if len(array) in values.shape}
    likely = _named(vectors, _LABELS) or [key for key in vectors if re.fullmatch(r"arr_\d", key)]
    counts = {len(vectors[key]) for key in likely}
    count = counts.pop() if len(counts) == 1 else 0
    is_fieldtrip = name.endswith("trial") and name.removesuffix("trial") + "fsample" in near
    usual = _TRIAL_AXES[-values.ndim :] if is_fieldtrip else None
    axes = find_axes(values.shape, hints.axes or usual, rate, len(names), count)
    size = dict(zip(axes, values.shape, strict=True))
    require_at_most(size["channels"], MOST_CHANNELS, "channels")
    require_at_most(size.get("trials", 1), MOST_EPOCHS, "trials")
    labels = names or [f"Channel {i + 1}" for i in range(size["channels"])]
    order = [axes.index(axis) for axis in ("channels", "trials", "samples") if axis in axes]
    glued = Loaded(values.transpose(order).reshape(len(labels), -1))
    channels = [Channel(label, rate, "uV") for label in labels]

    length = size.get("trials", size["samples"])
    fitting = [key for key in likely if len(vectors[key]) == length]
    codes = vectors[fitting[0]] if len(fitting) == 1 else np.empty(0)
    file: NativeFile
    if "trials" in size:
        zero = _time_zero(near, size["samples"], rate)
        events = [EpochEvent(i, zero, 0.0, code, i + 1) for i, code in enumerate(code_texts(codes))]
        events = events or _events_within(near, name, size, rate)
        file = EpochedFile(FlatFile(channels, glued, []), size["samples"], zero, events)
    else:
        rows = [i for i, label in enumerate(labels) if label.casefold() in ("label", "class")]
        codes = glued.values[rows[0]] if rows else codes
        file = ContinuousArray(channels, glued, held_events(codes, rate), timeline)
    file.variables = event_vectors(variables, name)
    if not len(codes) and not _has_events(file):
        others = {key: array for key, array in near.items() if not lists[key]}
        file.missing_events = _where_labels(others | _columns(near, name), length, "trials" in size)
    return file


def event_vectors(variables: Variables, signal: str = "") -> Variables:
    """Return the variables and the columns of small matrices that `events` may name."""
    vectors = {name: array for name, array in variables.items() if array.ndim < 2}
    return vectors | _columns(variables, signal)


def sample_times(variables: Mapping[str, np.ndarray], samples: int) -> np.ndarray | None:
    """Return the vector that stamps each sample, if there is exactly one."""
    found = [variables[name] for name in _named(variables, _TIME)]
    found = [one for one in found if one.shape == (samples,) and one.dtype.kind in "iuf"]
    found = [one for one in found if (one[1:] >= one[:-1]).all()]
    return found[0].astype(float) if len(found) == 1 else None


def _has_events(file: NativeFile) -> bool:
    return any(event.code != JOIN for event in file.annotations())


def _timeline(
    values: np.ndarray, names: Sequence[str], variables: Variables, given: float | None
) -> Timeline | None:
    """Check a continuous array against its time stamps, if a vector or a channel holds them."""
    rows = values if values.shape[0] < values.shape[1] else values.T
    if len(rows) > MOST_CHANNELS:
        return None
    named = [variables[name] for name in _named(variables, _TIME)]
    named += [row for row, name in zip(rows, names, strict=False) if _named([name], _TIME)]
    stated = _stated_rates(variables)
    return array_timeline(rows, named, stated[0] if len(stated) == 1 else None, given)


def _join_classes(variables: Variables, names: Sequence[str], hints: Hints) -> Variables:
    """Stack variables that each hold one class, and label each trial with its variable's name."""
    rate, stacks = _rate(variables, hints.rate), []
    for name in names:
        if name not in _candidates(variables):
            _no_signal(variables, name)
        values = variables[name]
        _require_samples(name, values)
        lists = (_channel_names(key, array, values.shape) for key, array in variables.items())
        channels = len(hints.channels or next(filter(None, lists), []))
        given = [axis for axis in hints.axes or () if axis != "trials" or values.ndim == 3]
        axes = find_axes(values.shape, given, rate, channels, 0)
        ordered = values.transpose([axes.index(axis) for axis in _TRIAL_AXES if axis in axes])
        stacks.append(ordered.reshape(-1, *ordered.shape[-2:]))
    if len({stack.shape[1:] for stack in stacks}) > 1:
        shapes = some(f"{name} {variables[name].shape}" for name in names)
        raise BrokenRecording(
            "unreadable",
            f"its variables differ in their channels or in the length of a trial: {shapes}. Save "
            "each in a file that is named for its class, and put {label} in `pattern`",
        )
    others = {*_candidates(variables), *_named(variables, _LABELS)} - {"label"}
    labels = np.repeat(names, [len(stack) for stack in stacks])
    kept = {name: array for name, array in variables.items() if name not in others}
    return kept | {"trials": np.concatenate(stacks), "labels": labels}


def _events_within(
    variables: Variables, signal: str, size: Mapping[str, int], rate: float
) -> list[EpochEvent]:
    """Return the events of runs that are stacked like trials, with a label for each sample."""
    shape = size["trials"], size["samples"]
    matrices = [variables[name] for name in _named(variables, _LABELS) if name != signal]
    matrices = [matrix for matrix in matrices if matrix.shape in (shape, shape[::-1])]
    if len(matrices) != 1 or shape[0] == shape[1]:
        return []
    rows = matrices[0] if matrices[0].shape == shape else matrices[0].T
    found = [(i, event) for i, row in enumerate(rows) for event in held_events(row, rate)]
    return [
        EpochEvent(i, round(event.onset * rate), event.duration, event.code, number)
        for number, (i, event) in enumerate(found, start=1)
    ]


def _columns(variables: Variables, signal: str) -> Variables:
    """Split event tables (OpenViBE's `stims`, MNE's events) into columns, numbered from 1."""
    return {
        f"{name}.{number}": column
        for name, array in variables.items()
        if name != signal and array.ndim == 2 and array.shape[1] <= _MOST_EVENT_COLUMNS
        for number, column in enumerate(array.T, start=1)
    }


def _candidates(variables: Variables) -> list[str]:
    shaped = [
        name
        for name, array in variables.items()
        if array.dtype.kind in "iuf" and array.ndim in (2, 3, 4) and array.size
        if max(array.shape) >= _FEWEST_SAMPLES
    ]
    others = set(_named(shaped, _NO_SIGNAL))
    # Simulink, and so g.tec's programs, save the signal as `y`, which otherwise names the labels.
    simulink = [name for name in _named(shaped, "y") if (variables[name][:64] % 1).any()]
    return [name for name in shaped if name not in others] or simulink


def _signal(variables: Variables, wanted: str | None) -> str:
    names = _candidates(variables)
    if wanted in variables:
        if variables[wanted].dtype.kind in "iuf" and variables[wanted].ndim in (2, 3, 4):
            return wanted
    elif len(variables) == len(names) == 1 or (not wanted and len(names) == 1):
        return names[0]
    return _no_signal(variables, wanted)


def _no_signal(variables: Variables, wanted: str | None) -> NoReturn:
    if not (names := _candidates(variables)):
        shapes = some((f"{name} {array.shape}" for name, array in variables.items()), 12)
        raise BrokenRecording(
            "unreadable",
            "it holds no array of channels and samples, or of trials, channels and samples. "
            f"Its variables: {shapes or 'none'}",
        )
    lines = some((f"`variable: {yaml_text(n)}` {variables[n].shape}" for n in names), _MOST_LISTED)
    cause = f"it has no signal named {wanted}" if wanted else "several arrays may be its signal"
    if not wanted and len({re.sub(r"\d+", "", name) for name in names}) < len(names):
        cause += (
            f". If they are runs and you want them all, {_SAVE_RUNS}. Otherwise only one is read"
        )
    if not wanted and len(names) <= _MOST_LISTED:
        listed = ", ".join(map(yaml_text, names))
        lines += f". If each holds the trials of one class, add `variable: [{listed}]`"
    raise BrokenRecording("unclear_variable", f"{cause}. Add one of these to the source: {lines}")


def _require_samples(name: str, values: np.ndarray) -> None:
    if values.ndim > 3:
        raise BrokenRecording(
            "unreadable",
            f"its variable {name} has the shape {values.shape}, and a signal has at most three "
            f"axes: trials, channels and samples. If the fourth counts runs, {_SAVE_RUNS}",
        )
    for axis in range(3) if values.ndim == 3 else ():
        first = np.moveaxis(values, axis, 0)[0]
        if first.shape == first.T.shape and first.any() and np.allclose(first, first.T, atol=0):
            raise BrokenRecording(
                "unreadable",
                f"its variable {name} holds symmetric matrices, such as covariances, and no "
                "samples. Use the signal that they were computed from",
            )


def _named(names: Iterable[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name.rpartition(".")[2].lower())]


def _near(variables: Variables, signal: str) -> Variables:
    """Return the variables that describe this signal, and not another in the same file.

    For `runs.1.X`, this leaves out `runs.2.*`; for `X_train`, it leaves out `y_test`.
    """
    others = [name for name in _candidates(variables) if name != signal]
    homes = {name.rpartition(".")[0] + "." for name in others}
    foreign = tuple(home for home in homes if not signal.startswith(home))
    words = {word for name in others for word in re.split(r"[_.]", name)[1:]}
    words -= set(re.split(r"[_.]", signal))
    return {
        name: array
        for name, array in variables.items()
        if not name.startswith(foreign) and words.isdisjoint(name.split("_")[1:])
    }


def _stated_rates(variables: Variables) -> list[float]:
    scalars = {n: a for n, a in variables.items() if not a.ndim and a.dtype.kind in "iuf"}
    names = _named(scalars, _RATE)
    # More deeply nested rates are from the data's processing history.
    depth = min((name.count(".") for name in names), default=0)
    return sorted({float(scalars[name]) for name in names if name.count(".") == depth})


def _rate(variables: Variables, given: float | None) -> float:
    stated = _stated_rates(variables)
    if given and stated and all(abs(given - rate) > _SAME_RATE * given for rate in stated):
        raise BrokenRecording(
            "wrong_rate",
            f"it states a sampling rate of {stated[0]:g} Hz, but the source's `rate` is {given:g}. "
            "Correct or remove that key",
        )
    if not (rate := stated[0] if len(stated) == 1 else given):
        raise BrokenRecording(
            "no_rate", "it does not state its sampling rate. Give it in Hz as the source's `rate`"
        )
    require_rate(rate)
    return rate


def _channel_names(variable: str, array: np.ndarray, shape: Sequence[int]) -> list[str]:
    """Return a list of texts if it names channels. FieldTrip calls that list `label`."""
    if array.dtype.kind != "U" or array.ndim != 1 or len(array) not in shape:
        return []
    names = [name.strip() for name in array[: MOST_CHANNELS + 1].tolist()]
    sites = sum(any(map(electrode, re.findall(r"[^\W_]+", name))) for name in names)
    numbered = sum(name[-1:].isdigit() and not name.isdigit() for name in names)
    numbered *= bool(_named([variable], _CHANNELS))
    if numbered and _named([variable], "ch.*names?"):  # as many may be a headset's other sensors
        numbered = len(names)
    return names if len(set(names)) == len(names) < 2 * max(sites, numbered) else []


def _time_zero(variables: Variables, samples: int, rate: float) -> float:
    """Return the sample of the cue: the first, unless a vector of times or `tmin` is below 0."""
    for name in _named(variables, _TIME):
        times = variables[name]
        if times.dtype.kind in "iuf" and times.ndim in (1, 2) and times.shape[-1] == samples:
            first, last = (float(times.reshape(-1, samples)[0, i]) for i in (0, -1))
            if first < 0 < last:
                return round(-first / (last - first) * (samples - 1))
    for start in (variables[name] for name in _named(variables, "t_?min")):
        if not start.ndim and start.dtype.kind in "if" and 0 < -float(start) * rate < samples:
            return round(-float(start) * rate)
    return 0


def _where_labels(variables: Variables, length: int, are_trials: bool) -> str:
    vectors = {name: len(array) for name, array in variables.items() if array.ndim == 1}
    vectors = {name: count for name, count in vectors.items() if not _named([name], _TIME)}
    fitting = [name for name, count in vectors.items() if count == length]
    most = min(_MOST_CODES, max(length - 1, 8))  # a counter or a clock is no vector of labels
    if fitting := [name for name in fitting if len(np.unique(variables[name])) <= most]:
        lines = some((f"`events: {{code: {yaml_text(name)}}}`" for name in fitting), 6)
        return f"If one of its variables holds the labels, name it in the source: {lines}"
    if not vectors and are_trials:
        return "If its labels are in another file, name that file under the source's `events` key"
    if not vectors:
        return ""
    listed = some((f"{name} ({count:,})" for name, count in vectors.items()), 12)
    if are_trials:
        return f"None of its vectors has a label for each of its {length:,} trials: {listed}"
    return f"If two of its vectors hold events, name them as `events.code` and `.onset`: {listed}"

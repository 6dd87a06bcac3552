"""Naming a file's numbered channels in their order, as a source's `channels` key does."""

from collections.abc import Sequence

import numpy as np

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.formats.native import NativeFile
from mibuilder.sources.channels.electrodes import UNKNOWN, identify_all

_SAMPLES_COMPARED = 2**13
_FAR_QUIETER = 10


def name_in_order(file: NativeFile, names: Sequence[str]) -> None:
    """Give the file's channels these names, unless it names electrodes itself."""
    given = dict(zip(channels_meant(file, len(names)), names, strict=False))
    file.channels = [
        channel._replace(label=given.get(i, channel.label))
        for i, channel in enumerate(file.channels)
    ]


def channels_meant(file: NativeFile, count: int) -> list[int]:
    """Return the channels that `count` names apply to: all, or those that may be EEG."""
    labels = [channel.label for channel in file.channels]
    identities = identify_all(labels, [channel.typed_eeg for channel in file.channels])
    if any(identity.name for identity in identities):
        return []
    if count == len(labels):
        return list(range(count))
    numbered = [i for i, identity in enumerate(identities) if identity.reason == UNKNOWN]
    if count == len(numbered) or (count < len(numbered) and _ends_at(file, numbered[: count + 1])):
        return numbered[:count]
    raise BrokenRecording(
        "wrong_channels",
        f"the source's `channels` has {count} names, but {len(numbered)} of its channels may be "
        f"EEG: {some((labels[i] for i in numbered), 40)}. Give each of these a name, such as AUX "
        "for a channel that is not an electrode",
    )


def _ends_at(file: NativeFile, indices: Sequence[int]) -> bool:
    """Return whether the last channel is far quieter than the others, as an accelerometer is.

    If it were EEG too, the names might belong one column further on.
    """
    steps = []
    for i in indices:
        signal = max((piece.signal for piece in file.codes(i)), key=lambda one: one.samples)
        values = np.nan_to_num(signal.read(0, min(signal.samples, _SAMPLES_COMPARED))[0])
        steps.append(np.median(np.abs(np.diff(values, prepend=values[0]))))
    return bool(_FAR_QUIETER * steps[-1] < np.median([s for s in steps[:-1] if s] or [0]))

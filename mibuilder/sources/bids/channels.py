"""What `channels.tsv` says of a file's channels: their names, types, units and status."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.dsp.hum import block_sizes
from mibuilder.formats.csv.tables import Table, read_table
from mibuilder.formats.native import Channel, NativeFile
from mibuilder.formats.units import MICROVOLTS, parse_unit
from mibuilder.sources.amplitudes import PLAUSIBLE_MICROVOLTS
from mibuilder.sources.bids.sidecars import blaming
from mibuilder.sources.channels.electrodes import UNKNOWN, identify, tidy

Flag = Callable[[str, str], object]
"""Takes a reason and a detail, and keeps the recording with that warning."""
_COLUMNS = ("name", "type", "units", "status")
_SECONDS_MEASURED = 30


class ChannelRow(NamedTuple):
    """One row of `channels.tsv`."""

    name: str
    is_eeg: bool | None
    unit: str | None
    is_bad: bool | None
    is_eog: bool = False


def read_channels(path: Path, labels: Collection[str] = ()) -> list[ChannelRow]:
    with blaming(path):
        table = read_table(path, _COLUMNS, labels)
        table.column("name")
        rows = zip(table.rows, *(_texts(table, name) for name in _COLUMNS), strict=True)
        return [
            ChannelRow(
                name or "",
                _is_eeg(kind),
                parse_unit(unit or ""),
                _is_bad(status, row.line),
                "eog" in (kind or "").casefold(),
            )
            for row, name, kind, unit, status in rows
            if name or kind or status
        ]


def name_key(label: str) -> str:
    """Return a key that is the same for different spellings of one channel's name."""
    return (identify(label).name or " ".join(label.split())).casefold()


def paired(
    labels: Sequence[str], rows: Sequence[ChannelRow], table: str, flag: Flag
) -> list[ChannelRow | None]:
    """Return each channel's row, matched by name or else by order."""
    places = _places_by_name(labels, rows)
    strange = [i for i in range(len(labels)) if i not in places]
    spare = [j for j in range(len(rows)) if j not in places.values()]
    if not strange and not spare:
        return [rows[places[i]] for i in range(len(labels))]
    in_order = all(i == j for i, j in places.items())
    # Socket labels such as BioSemi's C3 are not sites, so match a table that renames them by order.
    is_numbered = sum(bool(identify(label).name) for label in labels) < len(labels) / 2
    if len(labels) == len(rows) and (in_order or (is_numbered and len(places) < len(strange))):
        changed = [(a, row.name) for a, row in zip(labels, rows, strict=True) if a != row.name]
        sites = [(identify(a).name, identify(b).name) for a, b in changed]
        if is_numbered or not any(old and new and old != new for old, new in sites):
            names = some((f"{old} as {new}" for old, new in changed), 4)
            flag("renamed_by_sidecar", f"by their order, {table} lists {names}")
            return list(rows)
    # A numbered channel without a row matters only if it may be the bad one.
    reasons = ("", UNKNOWN) if any(rows[j].is_bad for j in spare) else ("",)
    unlisted = [labels[i] for i in strange if identify(labels[i]).reason in reasons]
    lacking = [rows[j] for j in spare if rows[j].is_eeg is not False or rows[j].is_bad]
    detail = (
        f"only the recording has {some(unlisted) or 'no electrode'}, and only {table} has "
        f"{some(rows[j].name for j in spare) or 'no channel'}"
    )
    if unlisted and lacking:
        raise BrokenRecording("channels_differ", f"{detail}. Give both the same names")
    if unlisted or lacking:
        flag("channels_differ", detail)
    return [rows[places[i]] if i in places else None for i in range(len(labels))]


def described(channel: Channel, row: ChannelRow | None, *, keeps_label: bool) -> Channel:
    """Apply a row to a channel. A bipolar pair stays one, whatever the row calls it."""
    if row is None:
        return channel
    is_new = row.name and name_key(row.name) != name_key(channel.label)
    stays = keeps_label or identify(channel.label).reason == "bipolar"
    return channel._replace(
        label=row.name if is_new and not stays else channel.label,
        typed_eeg=channel.typed_eeg if row.is_eeg is None else row.is_eeg,
        typed_eog=channel.typed_eog if row.is_eeg is None else row.is_eog,
        marked_bad=channel.marked_bad if row.is_bad is None else row.is_bad,
    )


def _unit_remedy(channels: Sequence[Channel], disputed: Sequence[int], unit: str) -> str:
    """Suggest a `unit`, per channel if one for the whole source would change undisputed ones."""
    names = [identify(channels[i].label).name for i in disputed]
    if len(disputed) < sum(bool(channel.typed_eeg) for channel in channels):
        if not all(names):
            return "If that is wrong, give those channels' unit under the source's `unit` key"
        unit = "{" + ", ".join(f"{name}: {unit}" for name in names) + "}"
    return f"If that is wrong, add `unit: {unit}` to the source"


def in_listed_units(
    file: NativeFile,
    channels: Sequence[Channel],
    rows: Sequence[ChannelRow | None],
    table: str,
    flag: Flag,
) -> list[Channel]:
    """Where the table and the header differ, use the table's unit only if it alone is plausible.

    Converters often list the unit in which they held the signal, and not the file's.
    """
    disputes: dict[tuple[str, str, float], list[int]] = defaultdict(list)
    for i, (channel, row) in enumerate(zip(channels, rows, strict=True)):
        if row and row.unit and row.unit != channel.unit and channel.typed_eeg:
            disputes[channel.unit, row.unit, channel.rate].append(i)
    result, (low, high) = list(channels), PLAUSIBLE_MICROVOLTS
    for (header, listed, rate), indices in disputes.items():
        size = _typical_number(file, indices, rate) * MICROVOLTS[listed]
        if not low <= size <= high:
            continue
        other = size * MICROVOLTS[header] / MICROVOLTS[listed]
        names = some((channels[i].label for i in indices), 3)
        seen = (
            f"{names}: typically {size:.3g} µV in the {listed} of {table}, and {other:.3g} µV in "
        )
        if low <= other <= high:
            remedy = _unit_remedy(channels, indices, listed)
            flag("units_differ", f"{seen}the file's {header}, which is used. {remedy}")
            continue
        flag("unit_from_sidecar", f"{seen}the file's {header}, which no EEG has; {listed} is used")
        for i in indices:
            result[i] = result[i]._replace(unit=listed)
    return result


def _typical_number(file: NativeFile, indices: Sequence[int], rate: float) -> float:
    """Return the typical spread of the file's own numbers, or 0 if they show none."""
    signals = [piece.signal for piece in file.pieces(indices, ["uV"] * len(indices))]
    signal, block = max(signals, key=lambda one: one.samples), max(4, round(rate / 2))
    length = min(signal.samples, round(_SECONDS_MEASURED * rate))
    start = (signal.samples - length) // 2
    spreads = block_sizes(np.nan_to_num(signal.read(start, start + length)), block, rate).eeg
    return float(np.median(spreads[spreads > 0])) if (spreads > 0).any() else 0.0


def _places_by_name(labels: Sequence[str], rows: Sequence[ChannelRow]) -> dict[int, int]:
    places: dict[int, int] = {}
    for key in (str.strip, name_key):
        free = defaultdict(list)
        for j in sorted(set(range(len(rows))) - set(places.values())):
            free[key(rows[j].name)].append(j)
        for i, label in enumerate(labels):
            if i not in places and (same := free[key(label)]):
                places[i] = same.pop(0)
    return places


def _texts(table: Table, name: str) -> list[str | None]:
    column = table.find(name)
    return [None] * len(table.rows) if column is None else table.texts(column)


def _is_eeg(kind: str | None) -> bool | None:
    word = tidy(kind or "").casefold()
    return None if word in ("", "unknown") else word == "eeg"


def _is_bad(status: str | None, line: int) -> bool | None:
    word = tidy(status or "").casefold()
    if word not in ("", "good", "bad"):
        raise TextError(f"its status is '{word[:40]}'. Write good, bad or n/a", line)
    return word == "bad" if word else None

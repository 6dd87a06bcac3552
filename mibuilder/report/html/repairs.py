"""Which channels were interpolated, and how ICA's components were classified."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from mibuilder.report.html.large_tables import scan
from mibuilder.store.record import BuildRecord


class InterpolatedChannel(NamedTuple):
    name: str
    windows: int
    """The number of single windows in which it was interpolated."""
    recordings: int
    """The number of whole recordings in which it was, counting each once for each reason."""
    reasons: list[tuple[str, int]]

    @property
    def times(self) -> int:
        return self.windows + self.recordings


class ComponentClass(NamedTuple):
    name: str
    kept: int
    removed: int

    @property
    def found(self) -> int:
        return self.kept + self.removed


def interpolated_channels(folder: Path, record: BuildRecord) -> list[InterpolatedChannel]:
    """Return the interpolated channels, the most often interpolated first."""
    if not any(one.action == "interpolated" for one in record.counts.decisions):
        return []
    windows: Counter[str] = Counter()
    reasons: dict[str, Counter[str]] = defaultdict(Counter)
    faults: dict[str, Counter[str]] = defaultdict(Counter)
    for group in scan(folder / record.table("manifest")):
        about_channels = group.text("level").among("channel")
        for (name, action, reason), rows in group.split(
            ["item", "action", "reason"], about_channels
        ):
            in_windows = int(group.present("id")[rows].sum())
            if action == "interpolated":
                windows[name] += in_windows
                reasons[name][reason] += len(rows) - in_windows
            elif action == "dropped":
                faults[name][reason] += in_windows
    channels = [
        InterpolatedChannel(name, windows[name], own.total(), _commonest(own + faults[name]))
        for name, own in reasons.items()
    ]
    return sorted(channels, key=lambda channel: (-channel.times, channel.name))


def _commonest(counts: Counter[str]) -> list[tuple[str, int]]:
    return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))


def component_classes(record: BuildRecord) -> list[ComponentClass]:
    """Return the classes of ICA components, the most common first."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for one in record.counts.decisions:
        if one.level == "component":
            counts[one.reason][one.action] += one.count
    classes = [ComponentClass(name, own["kept"], own["dropped"]) for name, own in counts.items()]
    return sorted(classes, key=lambda one: (-one.found, one.name))

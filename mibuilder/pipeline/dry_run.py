"""Estimating the download, disk space and memory that a build needs, for `--dry-run`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.formatting import counted, size
from mibuilder.core.settings import Layout
from mibuilder.pipeline.executors.memory import worker_bytes
from mibuilder.pipeline.plan import Plan
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.sources.base import Entry

_BYTES_PER_VALUE = 3.4  # float32 after compression
_GROWTH = 2.0  # used when only a file's size is known: 16-bit samples become float32
_REPORT_BYTES = 300_000  # a small build's report; in a large build the report is negligible
_FILES_SHOWN = 12


@dataclass(frozen=True)
class Estimate:
    """What a build would read, download and write. Print it for a readable summary.

    `build` returns it when `dry_run` is true.

    Attributes:
        path: The dataset folder that would be written.
        subjects: The number of subjects.
        files: The input files that would be read.
        downloads: The input files that must be downloaded first.
        download_bytes: The approximate size of the download, in bytes.
        dataset_bytes: The approximate size of the dataset, in bytes.
        worker_bytes: A generous estimate of the memory that one worker process needs, in bytes.
    """

    path: Path
    subjects: int
    files: tuple[Path, ...]
    downloads: tuple[Path, ...]
    download_bytes: int
    dataset_bytes: int
    _release: str = ""
    """The name and version of the release that the build would replay."""
    worker_bytes: int = 0

    def __str__(self) -> str:
        missing = set(self.downloads)
        is_long = len(self.files) > _FILES_SHOWN
        files = (*self.files[: _FILES_SHOWN - 2], self.files[-1]) if is_long else self.files
        shown = [f"  {file}{' (to download)' * (file in missing)}" for file in files]
        if is_long:
            shown.insert(-1, f"  and {len(self.files) - len(files):,} more")
        return "\n".join(
            [
                f"Would build {self.path} from {counted(len(self.files), 'file')} of "
                f"{counted(self.subjects, 'subject')}",
                *shown,
                f"Download: {counted(len(missing), 'file')}, about {size(self.download_bytes)}",
                f"Disk needed: about {size(self.download_bytes + self.dataset_bytes)}, of which "
                f"{size(self.dataset_bytes)} is the dataset (twice that if the cache is on another "
                "file system)",
                f"Memory needed: up to about {size(self.worker_bytes)} for each worker",
                *[f"Would replay the release {self._release}, whose recipe fits"]
                * bool(self._release),
            ]
        )


def estimate(plan: Plan, out: Path) -> Estimate:
    coming = {
        download.copy.home / file: download.parcel.size / len(download.files)
        for download in plan.downloads
        for file in download.files
    }
    return Estimate(
        path=out,
        subjects=len(plan.splits),
        files=tuple(dict.fromkeys(path for unit in plan.units for path in unit.paths.values())),
        downloads=tuple(coming),
        download_bytes=sum(download.parcel.size for download in plan.downloads),
        dataset_bytes=round(sum(_sizes(plan, coming))) + _REPORT_BYTES * plan.with_report,
        worker_bytes=worker_bytes(plan.units, coming),
    )


def _sizes(plan: Plan, coming: Mapping[Path, float]) -> Iterator[float]:
    layouts: dict[tuple[int, float | None], Layout] = {}  # cached, because `check` is slow
    for unit in plan.units:
        for entry in unit.entries:
            if (key := (id(unit.source), entry.rate)) not in layouts:
                layouts[key] = unit.check(entry, entry.rate)
            yield _bytes(unit, entry, layouts[key], coming)


def _bytes(unit: Unit, entry: Entry, layout: Layout, coming: Mapping[Path, float]) -> float:
    seconds = entry.seconds
    if layout.kind == "trials" and entry.trials and layout.seconds:
        counts = [sum(span) / 2 for label, span in entry.trials.items() if label in unit.classes]
        seconds = sum(counts) * layout.seconds
    if seconds and layout.channels and layout.rate:
        return seconds * layout.channels * layout.rate * _BYTES_PER_VALUE
    paths = [unit.paths[file] for file in entry.files]
    stored = sum(coming[path] if path in coming else path.stat().st_size for path in paths)
    return _GROWTH * stored * (layout.rate / entry.rate if layout.rate and entry.rate else 1.0)

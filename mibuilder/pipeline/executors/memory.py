"""How much memory one worker needs, and how much this process may still take."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from pathlib import Path

from mibuilder.formats.matlab import decoded_bytes
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.sources.download.hosted import HostedSource
from mibuilder.steps.base import CutStep, SignalStep

_BASE = 500_000_000  # the libraries, and the batches on their way through the steps
_MOABB = 500_000_000  # it imports torch, where that is installed
_READ_IN_PARTS = (".edf", ".bdf", ".rec", ".gdf", ".fif", ".eeg", ".dat", ".fdt")
_PACKED = (".mat", ".npz", ".set", ".gz", ".xdfz")
_PACKING = 4  # compressed float64 EEG takes about a third of its size
_COPIES = 6  # of what is read whole; a parser widens its numbers and copies them
_WIDENING = 4  # from 16 bits to float64
_STEP_COPIES = 4  # in float64, of a stretch that a step holds whole
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def worker_bytes(units: Iterable[Unit], coming: Mapping[Path, float] | None = None) -> int:
    """Estimate, on the safe side, the peak memory of a worker that may get any of these units.

    `coming` holds the sizes of the files that are still to be downloaded.
    """
    return round(max((_unit_bytes(unit, coming or {}) for unit in units), default=0))


def _unit_bytes(unit: Unit, coming: Mapping[Path, float]) -> float:
    copies = unit.source.copies_in_memory
    # Most public sources are read by MOABB's parsers, which load any format whole.
    is_parsed = copies is None and isinstance(unit.source, HostedSource)
    step_copies = _STEP_COPIES * _holds_stretches(unit)

    def held(path: Path) -> float:
        in_parts = path.suffix.lower() in _READ_IN_PARTS and not path.name.endswith("epo.fif")
        by_default = _COPIES if is_parsed or not in_parts else 0
        by_reader = by_default if copies is None else copies
        times = (by_reader + step_copies) * (_WIDENING if in_parts else 1)
        return times and times * _array_bytes(path, coming)

    largest = max(sum(held(unit.paths[file]) for file in entry.files) for entry in unit.entries)
    return _BASE + _MOABB * is_parsed + largest


def _array_bytes(path: Path, coming: Mapping[Path, float]) -> float:
    packing = _PACKING if path.suffix.lower() in _PACKED else 1
    if path in coming:
        return coming[path] * packing
    if not path.is_file():  # some formats are folders
        return sum(part.stat().st_size for part in path.rglob("*") if part.is_file())
    return (packing > 1 and decoded_bytes(path)) or path.stat().st_size * packing


def _holds_stretches(unit: Unit) -> bool:
    """Return whether a step before the cut needs a whole continuous stretch in memory."""
    steps = (placed.item for placed in unit.cleaning.steps)
    return any(
        not isinstance(step, SignalStep) or step.engine == "reference"
        for step in takewhile(lambda step: not isinstance(step, CutStep), steps)
        if step.name != "crop"
    )


def free_bytes() -> int:
    """Return the available memory, within the limits of a container or a SLURM job."""
    import psutil

    taken = psutil.Process().memory_info().rss
    in_job = [limit - taken for limit in _slurm_limits()]
    return max(0, int(min([psutil.virtual_memory().available, *in_job, *cgroup_room(Path("/"))])))


def _slurm_limits() -> Iterator[int]:
    names = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
    node, cpu, cpus = (int(v) if (v := os.environ.get(n, "")).isdecimal() else 0 for n in names)
    if mebibytes := node or cpu * max(cpus, 1):  # 0 stands for the whole node
        yield mebibytes * 2**20


def cgroup_room(root: Path) -> Iterator[int]:
    """Yield what is left under the limit of this process's control group, and of each above it."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for controller, limit_file, usage_file, cache_keys in _CGROUP_FILES:
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents) if controller in controllers.split(",") else ():
                folder = root / "sys/fs/cgroup" / controller / level
                if (limit := _text(folder / limit_file)).isdecimal():
                    words = _text(folder / "memory.stat").split()
                    counts = dict(zip(words[::2], words[1::2], strict=False))
                    # Reclaimable page cache.
                    cached = sum(int(counts.get(key, 0)) for key in cache_keys)
                    yield int(limit) - int(_text(folder / usage_file) or 0) + cached


def _text(path: Path) -> str:
    return path.read_text("latin-1").strip() if os.access(path, os.R_OK) else ""

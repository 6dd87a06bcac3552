"""Compare a replay's output with its release, and explain any difference."""

from collections.abc import Iterator
from pathlib import Path

from mibuilder.core.formatting import counted
from mibuilder.replay.decisions import OTHER_ROWS, STEP
from mibuilder.replay.encryption import Keys
from mibuilder.replay.matches import Matching
from mibuilder.replay.recipe_changes import changes
from mibuilder.replay.release import Release
from mibuilder.store.diff import correction_lines, row_changes
from mibuilder.store.folder import damaged_files
from mibuilder.store.format1 import sha256_as_format_1
from mibuilder.store.parquet import read_rows
from mibuilder.store.record import BuildRecord, Replay


def compare_outputs(
    verdict: Replay, folder: Path, record: BuildRecord, release: Release, matching: Matching
) -> None:
    """Add the comparison of the outputs to `verdict`, which already covers the inputs."""
    theirs = release.record
    differing = verdict.differing_outputs = _differing_files(folder, record, release, matching)
    outcomes = record.counts.decisions
    other_rows = sum(o.count for o in outcomes if (o.step, o.reason) == (STEP, OTHER_ROWS))
    is_lacking = bool(verdict.differing or verdict.missing or other_rows)
    # Another version of mibuilder may word the manifest differently, or add warnings.
    is_upgraded = record.packages["mibuilder"] != theirs.packages["mibuilder"]
    only_remarks = is_upgraded and differing == [record.table("manifest")]
    verdict.outputs_match = (not differing or only_remarks) and not is_lacking
    if verdict.outputs_match:
        return
    rows = None
    if not release.hashed_sources:  # a hashed release has no labels, and no readable ids
        has_signals = "unpruned" in theirs.configs and not any(
            damaged_files(release.folder, theirs)
        )
        rows = row_changes(release.folder, theirs, folder, record, has_signals)
        built = tuple(f"{subject}/" for subject in record.subjects)
        rows = rows._replace(removed=[id for id in rows.removed if id.startswith(built)])
    if lost := _lost_exclusions(folder, record, matching):
        verdict.notes.insert(
            0, f"Since those ids no longer exist, this build does not apply {lost}."
        )
    if corrections := correction_lines(theirs, record, rows):
        advice = (
            "The release's exclusions were decided before that correction. Build without "
            "--replay to curate again; to get exactly the release's rows, install the versions "
            "that its record lists."
        )
        verdict.notes[:0] = [*corrections, advice]
    elif not (verdict.differing or verdict.missing or verdict.moved):
        counts = rows.counts() if rows else ""
        if other_rows:
            what = f"Cleaning stored different rows for {counted(other_rows, 'recording')}"
            what += f" ({counts})" * bool(counts)
        elif counts:
            what = f"This build has {counts}"
        elif rows:
            what = "The rows, labels and statuses are the same, but not the bytes"
        else:
            what = "The same rows are stored, but their signals or labels differ in their bytes"
        unknown = (
            "a source or step was changed without raising its version"
            if counts and not other_rows and rows and (rows.changed or not rows.signal_changed)
            else "the processor or a numerical library's build differs"
        )
        why = "; ".join(_other_versions(record, theirs)).replace('"', "")
        why = why or f"the versions are the same, so {unknown}"
        verdict.notes.insert(0, f"{what}: {why}.")


def _lost_exclusions(folder: Path, record: BuildRecord, matching: Matching) -> str:
    """Describe the release's excluded trials that this build lacks, e.g. because onsets moved."""
    rows = list(read_rows(folder / record.table("trials"), ["id", "source", "recording"]))
    ids, built = {row["id"] for row in rows}, {(row["source"], row["recording"]) for row in rows}
    lost = sum(
        d.action == "excluded"
        and d.id not in ids
        and (d.origin.source, d.origin.recording) in built
        for subject in matching.decided.records.values()
        for d in subject.decisions.values()
        if d.id
    )
    return f"the release's exclusion of {counted(lost, 'row')}" if lost else ""


def _differing_files(
    folder: Path, record: BuildRecord, release: Release, matching: Matching
) -> list[str]:
    keys = Keys(matching.decided.records.values(), release.hashed_sources)
    ours = {}
    for name, sha in record.parquet_hashes.items():
        then = sha256_as_format_1(folder / name) if release.record.format == 1 else sha
        ours[name] = keys.output(name.replace(sha[:16], then[:16]), then)
    theirs = release.built
    if not matching.is_whole:
        # The tables cover all subjects, so a partial replay can only match in its signal files.
        known = set(theirs.values())
        return [name for name, (_, sha) in ours.items() if "/" in name and sha not in known]
    differing = [name for name, (stated, sha) in ours.items() if theirs.get(stated) != sha]
    return differing or sorted(theirs.keys() - dict(ours.values()).keys())


def _other_versions(ours: BuildRecord, theirs: BuildRecord) -> Iterator[str]:
    yield from map(str, changes("engine", ours.recipe["engine"], theirs.recipe["engine"]))
    for name in ours.packages | theirs.packages:
        yield from map(str, changes(name, ours.packages.get(name), theirs.packages.get(name)))

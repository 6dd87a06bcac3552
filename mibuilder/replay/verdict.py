"""Describe how a replay compares with its release."""

from collections.abc import Iterator

from mibuilder.core.errors import InputError, some
from mibuilder.core.formatting import counted
from mibuilder.store.record import Replay

_SHOWN = 3


def replay_lines(replay: Replay) -> Iterator[str]:
    part = "" if replay.is_whole else "a part of "
    yield f"Replayed {part}the release {replay.release}"
    yield from _inputs(replay)
    yield from _outputs(replay)
    yield from replay.notes


def refuse_other_inputs(replay: Replay) -> None:
    if not replay.inputs_match:
        _refuse(replay, list(_inputs(replay)))


def refuse_mismatch(replay: Replay) -> None:
    refuse_other_inputs(replay)
    if not replay.outputs_match:
        _refuse(replay, list(_outputs(replay)))


def _refuse(replay: Replay, lines: list[str]) -> None:
    opening = f"This build does not match the release {replay.release}."
    remedy = "Fix that, or build without --strict, which records what differs."
    raise InputError("\n".join([opening, *lines, *replay.notes, remedy]))


def _inputs(replay: Replay) -> Iterator[str]:
    files = counted(replay.matching_files, "file")
    if replay.inputs_match:
        yield f"Inputs match: {files}" if replay.matching_files else "Inputs match: there are none"
        return
    yield f"Inputs do not match: {files} as in the release, and"
    for names, what in (
        (replay.differing, "differing, so excluded"),
        (replay.missing, "missing"),
        (replay.extra, "extra, so left out"),
        (replay.moved, "under another name"),
    ):
        if names:
            yield f"  {len(names):,} {what}: {some(names, _SHOWN)}"


def _outputs(replay: Replay) -> Iterator[str]:
    if replay.outputs_match and replay.differing_outputs:
        yield (
            "Outputs match: the signals and the `trials` table are the release's. Only the "
            "manifest differs, since this version of mibuilder gives other warnings"
        )
    elif replay.outputs_match:
        what = "Parquet" if replay.is_whole else "signal"
        yield f"Outputs match: every {what} file holds the release's data, byte for byte"
    elif names := replay.differing_outputs:
        yield f"Outputs do not match in {counted(len(names), 'file')}: {some(names, _SHOWN)}"
    else:
        yield "Outputs do not match: some of the release's rows are missing"

"""Failing a finished build that kept nothing, or that does not meet `--strict`."""

from mibuilder.core.decisions import NO_CHOSEN_CUES
from mibuilder.core.errors import InputError
from mibuilder.core.formatting import counted
from mibuilder.replay.verdict import refuse_mismatch
from mibuilder.store.record import BuildRecord, Counts, Outcome


def refuse_empty(counts: Counts, release: str = "") -> None:
    """Raise an error that explains why no row was kept, if none was.

    `release` names the release being replayed, if any. The advice differs then, because no recipe
    setting changes a release's decisions.
    """
    if counts.kept:
        return
    if counts.excluded:
        loss = next(loss for loss in counts.losses if loss.status == "excluded")
        if loss.reason == "differs_from_release":
            raise InputError(
                "Nothing is kept: every recording either differs from the release or was excluded "
                "by it. Check --data, and that your copy is the same version of the data."
            )
        remedy = "Make that step less strict, or build with `--set curation=none`."
        if release:
            remedy = f"That decision comes from the release {release}. Choose other subjects."
        raise InputError(
            f"Nothing is kept: curation's `{loss.step}` excludes {counted(loss.count, 'row')} "
            f"({loss.reason}). {remedy}"
        )
    if not _dropped_recordings(counts):
        raise InputError("Nothing is kept: there is no recording to read. Choose other subjects.")
    worst = max(_dropped_recordings(counts), key=lambda outcome: outcome.count)
    raise InputError(
        f"Nothing is kept. The commonest reason is {worst.reason}, for {worst.count:,} of "
        f"{counted(counts.recordings.found, 'recording')}. {worst.where}: {worst.detail}."
    )


def refuse_imperfect(record: BuildRecord) -> None:
    """Enforce `--strict`: fail if a recording is broken, or if a replay differs from its release.

    A replay that matches passes, since its broken recordings were broken for the publisher too.
    """
    if record.replay:
        refuse_mismatch(record.replay)
    else:
        refuse_broken(record.counts)


def refuse_broken(counts: Counts) -> None:
    broken = [
        outcome for outcome in _dropped_recordings(counts) if outcome.reason != NO_CHOSEN_CUES
    ]
    if broken:
        first, total = broken[0], sum(outcome.count for outcome in broken)
        raise InputError(
            f"{first.where} is broken ({first.reason}): {first.detail}. Fix it, or build without "
            f"--strict to drop {counted(total, 'recording')} and record the reason."
        )


def _dropped_recordings(counts: Counts) -> list[Outcome]:
    return [o for o in counts.decisions if (o.level, o.action) == ("recording", "dropped")]

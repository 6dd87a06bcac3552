"""The draft's lines on subjects: how file names are divided, and the splits."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from mibuilder.core.formatting import columns, counted
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.drafting.pattern.classes import imagined_and_executed
from mibuilder.drafting.pattern.subjects import lookalikes
from mibuilder.drafting.scan.findings import Findings, Section
from mibuilder.drafting.scan.sources import FolderScan, FoundFile
from mibuilder.drafting.sections.quotes import comment, named, quoted, shown, wrapped
from mibuilder.formats.readers import OPENVIBE
from mibuilder.recipe.splits import Splits

_FEWEST_SPLIT = 3
_SEEDS_TRIED = 200
_MOST_PINNED = 200


def counts_of(recordings: Sequence[FoundFile]) -> str:
    subjects = {(one.source.alias, one.entry.subject) for one in recordings}
    sessions = {(one.source.alias, one.entry.subject, one.entry.session) for one in recordings}
    found = {"subject": len(subjects), "session": len(sessions), "run": len(recordings)}
    return ", ".join(counted(count, noun) for noun, count in found.items())


def division(findings: Findings) -> Section:
    folder = findings.folder
    rows = [
        [shown(text) for text in (one.file, one.entry.subject, one.entry.session, one.entry.run)]
        for one in _examples(folder)
    ]
    table = columns([["file", "subject", "session", "run"], *rows])
    lines = [f"# {counts_of(folder.recordings)}, for example:", *(f"# {row}" for row in table)]
    section = Section(lines, table)
    if folder.layout.certainty == "guessed":
        section.advised.append(
            "pattern: which part of a name is the subject is a guess. Check it, since a person who "
            "counts as two subjects can be in both train and test."
        )
        section.lines += comment(
            "The subject is a guess. Check that each person has exactly one subject name."
        )
    elif folder.layout.certainty == "absent" and len(folder.recordings) > 1:
        section.advised.append(
            "pattern: no subject was found in the names, so all files count as one subject and "
            "nobody is held out. If they come from several people, write {subject} in `pattern` "
            "where the person is named and set `splits`, or put each person's files in a folder "
            "such as S01 and run init again."
        )
        section.lines += comment(
            "No subject was found in the names, so all files count as one subject."
        )
    if mixed := imagined_and_executed([one.file for one in folder.recordings]):
        section.advised.append(
            f"pattern: it matches imagined movements ({shown(mixed[0])}) and real ones "
            f"({shown(mixed[1])}), which `labels` may put in one class. To keep one kind, write "
            "its name in the pattern."
        )
    if shared := _in_several_sources(folder):
        section.advised.append(
            f"sources: more than one source reads {named(shared)}, who will count as a separate "
            "subject in each, though always in the same split. To avoid that, name and arrange "
            "all files in the same way."
        )
    return section


def left_out(findings: Findings) -> Section:
    layout, contents = findings.folder.layout, findings.folder.contents
    tables = [table for table in contents.tables if table not in layout.strays]
    are_read = any(seen.event_table for seen in findings.sightings)
    kinds = {
        "Left out, as no pattern fits both them and the others (rename them)": layout.unmatched,
        "Left out, as copies in another format": contents.copies,
        "Skipped, as arrays among other recordings": contents.arrays,
        f"Skipped, as {OPENVIBE}": [f for f in contents.clutter if f.lower().endswith(".ov")],
        "Skipped, as tables without EEG": [] if are_read else tables,
        "Matched, though they do not seem to be recordings (move them away)": layout.strays,
    }
    section = Section()
    for why, files in kinds.items():
        if files:
            section.summary += wrapped(f"{why}: {named(files, 3)}.", "", "  ")
            section.lines += comment(f"{why}: {named(files, 20)}.")
    if garbled := [one.file for one in findings.folder.recordings if not _is_utf8(one.file)]:
        section.needed.append(f"Rename {named(garbled)}: file names must be valid UTF-8.")
    return section


def splits(findings: Findings) -> Section:
    folder = findings.folder
    subjects = folder.subjects
    groups = folder.layout.namesakes + lookalikes(subjects)
    doubtful = sorted({name for group in groups for name in group}.intersection(subjects))
    section = Section()
    if doubtful and folder.layout.certainty != "absent":
        section.advised.append(
            f"splits: {named(groups[0])} may be one person, but count as several subjects. Such "
            "names are kept in train. If they are one person, rename the files to match. If not, "
            "remove them from `train` under `splits`."
        )
    if folder.layout.certainty == "absent" and len(folder.recordings) > 1:
        section.lines = ["splits: none  # all in train, until the file names identify the subjects"]
    elif len(subjects) - len(doubtful) < _FEWEST_SPLIT or len(doubtful) > _MOST_PINNED:
        section.lines = ["splits: none  # all in train: too few distinct subjects to hold any out"]
    else:
        seed, sizes = _seed(subjects, doubtful)
        pinned = f", train: [{', '.join(map(quoted, doubtful))}]" if doubtful else ""
        section.lines = [
            f"# By person: {sizes['train']:,} in train, {sizes['validation']:,} in validation and "
            f"{sizes['test']:,} in test.",
            f"splits: {{validation: 0.1, test: 0.2, seed: {seed}{pinned}}}",
        ]
        if "subject" in findings.possible_classes:
            section.lines = [
                "splits: none  # all in train. If the subjects are people, use the line below",
                f"# {section.lines[-1]}",
            ]
            section.advised.append(
                "splits: nobody is held out, since the subjects may be classes. If they are "
                "people, use the draft's other `splits` line."
            )
    return section


def _seed(subjects: Sequence[str], pinned: Sequence[str]) -> tuple[int, Counter[str]]:
    """Return the first seed that leaves no split empty, and most subjects in train."""
    rosters = [Roster(subjects, "files")]
    drawn = []
    for seed in range(_SEEDS_TRIED):
        sizes = Counter(Splits(seed=seed, train=tuple(pinned)).assign(rosters, ()).values())
        if len(sizes) == 3 and sizes["train"] >= min(len(subjects) - 2, len(subjects) / 2):
            return seed, sizes
        drawn.append((seed, sizes))
    return max(drawn, key=lambda one: (bool(one[1]["train"]), len(one[1])))


def _examples(folder: FolderScan) -> list[FoundFile]:
    """Return the first files of the first two subjects, and one of every further pattern."""
    by_subject = defaultdict(list)
    for one in folder.recordings:
        by_subject[one.entry.subject].append(one)
    groups = list(by_subject.values())[:4]
    sessions = {one.entry.session: one for one in groups[0][::-1]}
    chosen = [*groups[0][:2], *list(sessions.values())[:1], *(group[0] for group in groups[1:])][:5]
    chosen += {one.source.alias: one for one in folder.recordings[::-1]}.values()
    return sorted({one.file: one for one in chosen}.values(), key=lambda one: one.file)


def _in_several_sources(folder: FolderScan) -> list[str]:
    pairs = {(one.entry.subject, one.source.alias) for one in folder.recordings}
    return sorted(name for name, count in Counter(name for name, _ in pairs).items() if count > 1)


def _is_utf8(name: str) -> bool:
    return name.encode(errors="replace").decode() == name

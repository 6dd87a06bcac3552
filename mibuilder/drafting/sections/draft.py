"""Putting the sections together: the recipe's text, and the message about it."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from mibuilder.core.system import shell_word
from mibuilder.drafting.scan.findings import Findings, Section
from mibuilder.drafting.sections import events, signal, subjects
from mibuilder.drafting.sections.cleaning import cleaning_lines
from mibuilder.drafting.sections.quotes import (
    comment,
    indented,
    named,
    printable,
    quoted,
    shown,
    wrapped,
)
from mibuilder.sources.catalog.files import Files


def compose(findings: Findings, out: Path) -> tuple[str, str]:
    """Return the text of the recipe to be saved at `out`, and the message to print."""
    # `labels` is followed by a key with a value, so that a partly uncommented block further down
    # cannot become part of `labels`.
    paragraphs = [
        [subjects.division(findings), _pattern(findings), subjects.left_out(findings)],
        [signal.overview(findings), signal.faults(findings)],
        [events.tasks(findings), events.labels(findings)],
        [signal.mains(findings), _licence(findings)],
        [signal.channels(findings)],
        [signal.hints(findings), signal.unit(findings)],
    ]
    splits = subjects.splits(findings)
    sections = [*(section for paragraph in paragraphs for section in paragraph), splits]
    keys = [
        f"name: {findings.folder.sources[0].name}",
        f"path: {quoted(_relative(findings.folder.root, out))}",
    ]
    for paragraph in paragraphs:
        if lines := [line for section in paragraph for line in section.lines]:
            keys += ["", *lines]
    lines = [
        "# Drafted by `mibuilder init`. Lines that begin with # are ignored.",
        f"name: {_dataset_name(findings.folder.root)}",
        "version: 0.1.0",
        "",
        *_sources(findings, keys),
        "",
        *cleaning_lines(
            findings.sightings, findings.tallies, findings.is_sample, findings.folder.has_label
        ),
        "",
        "# curation: clean-mi@2  # needs labels; audits them, and prunes trials if that helps",
        *splits.lines,
    ]
    return "\n".join(lines) + "\n", _message(findings, sections, out)


def _pattern(findings: Findings) -> Section:
    first = findings.folder.sources[0]
    if not isinstance(first, Files):
        return Section()
    section = Section([f"pattern: {quoted(first.pattern)}"])
    for name, values in findings.possible_classes.items():
        other = quoted(first.pattern.replace(f"{{{name}", "{label"))
        question = (
            f"Are {named(values)} classes? They are read as {name}s, but the files are short and "
            "have no events, so each may be one trial. If so, "
        )
        section.lines += comment(f"{question}use the next pattern instead, and fill in `labels`.")
        section.lines.append(f"# pattern: {other}")
        section.advised.append(
            f"pattern: {question}use the draft's pattern with {{label}} in place of {{{name}}}, "
            "and give each one's class under `labels`."
        )
    return section


def _licence(findings: Findings) -> Section:
    bids = findings.folder.bids
    if bids and bids.license != "unknown":
        return Section([f"license: {quoted(bids.license)}  # from dataset_description.json"])
    # Setting the key would override a licence later added to the BIDS dataset's description.
    key = "# license:" if bids else "license: unknown"
    alias = [f"alias: {bids.alias}  # the prefix of each subject's name"] if bids else []
    return Section(
        [*alias, f"{key}  # such as cc-by-4.0, or `other` for data under an agreement"],
        advised=["license: fill it in before you publish."],
    )


def _sources(findings: Findings, keys: Sequence[str]) -> list[str]:
    _, *others = findings.folder.sources
    if not others:
        return ["source:", *indented(keys)]
    lines = [
        *comment(
            "No single pattern fits all files. The later sources inherit the first one's settings."
        ),
        "sources:",
        "  - &first",
        *indented(keys, "    "),
        "",
    ]
    for source in others:
        assert isinstance(source, Files)
        lines.append(
            f"  - {{<<: *first, alias: {source.alias}, pattern: {quoted(source.pattern)}}}"
        )
    return lines


def _relative(root: Path, out: Path) -> str:
    try:
        path = Path(os.path.relpath(root.resolve(), out.parent.resolve())).as_posix()
    except ValueError:  # another drive
        return root.resolve().as_posix()
    # These would be read as the home folder and as no path.
    return f"./{path}" if path.startswith("~") or path.strip().lower() == "none" else path


def _dataset_name(root: Path) -> str:
    plain = unicodedata.normalize("NFKD", root.resolve().name).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower())[:60].strip("-") or "my-lab"
    # YAML has other meanings for these.
    is_plain = name[0].isalpha() and name not in ("null", "none", "true", "false", "yes", "no")
    return name if is_plain else quoted(name)


def _message(findings: Findings, sections: Sequence[Section], out: Path) -> str:
    counts = subjects.counts_of(findings.folder.recordings)
    lines = [f"Wrote {shown(str(out))} for {counts}."]
    lines += [line for section in sections for line in section.summary]
    needed = [item for section in sections for item in section.needed]
    advised = [item for section in sections for item in section.advised]
    for title, items in (("Needed first:", needed), ("To fill in or check:", advised)):
        if items:
            lines += [
                "",
                title,
                *(line for item in items for line in wrapped(item, "  - ", "    ")),
            ]
    when = "Then run" if needed else "You can build it without changes"
    return "\n".join([*lines, "", f"{when}: mibuilder build {printable(shell_word(out))}"])

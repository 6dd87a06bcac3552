"""The draft's list of events, whose meanings only the user can give."""

import re
from collections import Counter

from mibuilder.core.vocabulary.labels import VOCABULARY
from mibuilder.core.vocabulary.subjects import natural_key
from mibuilder.drafting.scan.findings import CodeTally, Findings, Section
from mibuilder.drafting.sections.quotes import comment, named, quoted, shown, wrapped

_MOST_CODES = 60
_LONGEST_CODE = 100
# A technician's note may hold the day of a recording, which a recipe must not.
_DATED = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d)"
)


def tasks(findings: Findings) -> Section:
    counts = Counter(one.task for one in findings.folder.recordings if one.task)
    if not counts:
        return Section()
    found = named((f"{task} ({count:,})" for task, count in sorted(counts.items())), 20)
    line = f"task: [{', '.join(map(quoted, sorted(counts)))}]"
    section = Section([line], wrapped(f"Tasks, with their runs: {found}.", "", "  "))
    if len(counts) > 1:
        why = (
            "Without `task`, all tasks are read; if `labels` is set, only the task with those "
            "events is."
        )
        section.lines = [*comment(f"Tasks, with their runs: {found}. {why}"), f"# {line}"]
    if len(counts) > 1 and any(len(tally.tasks) > 1 for tally in findings.tallies):
        section.advised.append(
            "task: several tasks share event codes, so list the tasks that your labels apply to."
        )
    return section


def labels(findings: Findings) -> Section:
    section = _places(findings)
    short = (tally for tally in findings.tallies if len(tally.code) <= _LONGEST_CODE)
    listable = [tally for tally in short if not _DATED.search(tally.code)]
    if not (tallies := sorted(listable[:_MOST_CODES], key=lambda tally: natural_key(tally.code))):
        return _without_events(findings, section)
    if findings.folder.has_label:
        section.lines += comment(
            "Each file is read as one trial, or one set of trials. Its event is the text that "
            "{label} matches in its path, and a trial's cue is its first sample."
        )
    section.lines += comment(
        "The events found. For each one that begins a trial, remove its first # and write its "
        "class after the colon. Until then, the build cuts unlabelled windows. The labels apply "
        "to every file, so leave out any runs in which a code means something else."
    )
    section.lines += comment(f"Standard class names (others are allowed): {', '.join(VOCABULARY)}.")
    section.lines.append("labels:")
    keys = [f"{quoted(tally.code)}:" for tally in tallies]
    width = min(32, max(map(len, keys)) + 12)
    for key, tally in zip(keys, tallies, strict=True):
        section.lines.append(f"  # {key:{width}}  # {_described(tally, findings)}")
    if rest := len(findings.tallies) - len(tallies):
        section.lines += comment(f"Rare, dated or very long events that are not listed: {rest:,}.")
    found = named((f"{tally.code} ({tally.count:,})" for tally in listable), 8)
    title = "Classes in the paths" if findings.folder.has_label else "Events"
    section.summary += wrapped(f"{title}: {found}.", "", "  ")
    section.advised.append(
        "labels: write the class of each event that starts a trial. Until you do, the build cuts "
        "unlabelled windows."
    )
    return section


def _described(tally: CodeTally, findings: Findings) -> str:
    text = f"{tally.count:,} in {findings.share(len(tally.files))}"
    if tally.duration:
        text += f", lasting {tally.duration:.3g} s"
    elif tally.gap:
        text += f", {tally.gap:.3g} s before the next event"
    if len({seen.task for seen in findings.sightings}) > 1:
        text += f", in {named(sorted(tally.tasks), 3)}"
    return text


def _places(findings: Findings) -> Section:
    section = Section(_events_key(findings))
    if findings.event_channel:
        section.summary.append(f"The events are the values of {shown(findings.event_channel)}.")
    columns = (name for seen in findings.sightings for name in seen.label_columns)
    if others := [name for name in dict.fromkeys(columns) if name != findings.event_channel]:
        text = (
            f"Classes may also be in {named(others)}. To read such a column, set `events.channel`."
        )
        section.lines += comment(text)
        section.summary += wrapped(text, "", "  ")
    if faulty := [seen for seen in findings.sightings if seen.event_fault]:
        why = (
            f"The events of {findings.share(len(faulty))} cannot be used yet. "
            f"{shown(faulty[0].file)}: {faulty[0].event_fault}."
        )
        section.lines[:0] = comment(why)
        section.advised.append(f"events: {why}")
    return section


def _events_key(findings: Findings) -> list[str]:
    sightings, form = findings.sightings, findings.folder.event_tables
    if units := next((seen.event_units for seen in sightings if seen.event_units), None):
        table = [f"  table: {quoted(str(form))}"] if findings.reads_tables else []
        return ["events:", *table, *(f"  # unit: {unit}" for unit in units)]
    if findings.event_channel:
        return [
            f"events: {{channel: {quoted(findings.event_channel)}}}  # the column whose values "
            "are listed below"
        ]
    if findings.reads_tables:
        return [f"events: {quoted(str(form))}"]
    columns = Counter(seen.event_column for seen in sightings if seen.events)
    if column := max(columns, key=columns.__getitem__, default=""):
        return [f"events: {{code: {quoted(column)}}}  # the events.tsv column that is listed below"]
    if tables := [seen.event_table for seen in sightings if seen.event_table]:
        return comment(f"Events come from tables such as {shown(tables[0])}.")
    return [f"# events: {quoted(form)}  # in place of the files' own events"] if form else []


def _without_events(findings: Findings, section: Section) -> Section:
    text = "No events were found, so the build cuts unlabelled windows."
    if any(seen.needs.get("stream") and not seen.streams for seen in findings.sightings):
        text = "No events can be listed without `stream`; a build with `labels` lists them."
    elif any(seen.event_fault for seen in findings.sightings):
        text = "No events can be listed yet, so the build cuts unlabelled windows."
    section.summary.append(text)
    if not findings.folder.bids:
        text += " If they are in tables or on a channel, say where under `events`."
        text += (
            " If each file is one trial, put {label} in `pattern` where the class appears in the "
            "path."
        )
    section.lines += [*comment(text), "# labels: {CODE: CLASS}"]
    return section

"""The dataset card, `README.md`."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence

from mibuilder.core.formatting import counted
from mibuilder.core.vocabulary.labels import MOVEMENTS
from mibuilder.recipe.yaml.dialect import as_yaml
from mibuilder.report.cards.bibtex import bibtex
from mibuilder.report.cards.credits import credit_sections, licence_metadata, licence_title
from mibuilder.report.cards.example import batches_section, example
from mibuilder.report.cards.markdown import bullets, code, document, link, marked_table, table, text
from mibuilder.report.cards.shortcuts import shortcut_notice, shortcut_section
from mibuilder.report.description import shape_of, split_table, why_not_pruned
from mibuilder.report.figures.chart import Figure
from mibuilder.report.positions import ABOUT, ELECTRODES
from mibuilder.report.rows import folds_advice, remark_on_test, row_facts
from mibuilder.store.front_matter import card_configs
from mibuilder.store.leaks import leak_metadata
from mibuilder.store.record import ALIGNMENT_FILE, BuildRecord, copy_options

_SIZES = "n<1K 1K<n<10K 10K<n<100K 100K<n<1M 1M<n<10M 10M<n<100M 100M<n<1B 1B<n<10B".split()


def render_card(
    record: BuildRecord, evidence: str = "", figures: Sequence[Figure] = (), report: str = ""
) -> str:
    """Return the dataset card in Markdown.

    `evidence` is an extra Markdown section, and `report` is the HTML report's file name, if any.
    """
    shown = {
        figure.name: [f"![{text(figure.title)}]({figure.file})", f"*{text(figure.caption)}*"]
        for figure in figures
    }
    sections = [
        *title_of(record),
        *_opening(record),
        *_glance(record),
        *_splits(record, shown),
        *_losses(record, shown, report),
        *_signal(record, shown),
        *shortcut_section(record, figures),
        *filter(None, [evidence]),
        *batches_section(record),
        *credit_sections(record.sources, record.recipe, record.counts),
        *bibtex_section(record),
        *_rebuilding(record),
    ]
    return document(_metadata(record), sections)


def _metadata(record: BuildRecord) -> dict[str, object]:
    tags = {
        "eeg": True,
        "timeseries": True,
        "brain-computer-interface": MOVEMENTS.intersection(record.labels),
        "mibuilder": True,
        "synthetic": any(source.simulated for source in record.sources),
    }
    bounds = [10**power for power in range(3, len(_SIZES) + 2)]
    return {
        "pretty_name": record.recipe["name"],
        **licence_metadata(record.sources),
        # The Hub has no task for classifying time series.
        "task_categories": ["other" if record.labels else "feature-extraction"],
        "size_categories": [_SIZES[bisect_right(bounds, record.counts.kept)]],
        "tags": [tag for tag, applies in tags.items() if applies],
        "configs": card_configs(record),
        **leak_metadata(record),
    }


def title_of(record: BuildRecord) -> Iterator[str]:
    yield f"# {text(record.recipe['name'])} {text(record.recipe['version'])}"
    if record.recipe["description"]:
        yield text(record.recipe["description"])
    if simulated := [source.name for source in record.sources if source.simulated]:
        yield f"**The data of {text(', '.join(simulated))} is simulated.**"


def _opening(record: BuildRecord) -> Iterator[str]:
    counts = record.counts
    people = sum(tally.subjects for tally in counts.splits.values())
    yield (
        f"**{counted(counts.kept, record.kind)} of EEG from {counted(people, 'subject')}**, each "
        f"{shape_of(record)}."
    )
    yield from rows_table(record)
    yield from shortcut_notice(record)
    yield "You need only `datasets` to load the rows:"
    yield example(record)


def rows_table(record: BuildRecord) -> Iterator[str]:
    """Say what the rows are, and which of them to cross-validate on."""
    classes = ", ".join(f"{label} ({i})" for i, label in enumerate(record.labels))
    facts = [[fact.name, fact.words] for fact in row_facts(record)]
    yield table([["", "What the rows are"], *([["Classes", classes]] if classes else []), *facts])
    yield from filter(None, [folds_advice(record)])


def _glance(record: BuildRecord) -> Iterator[str]:
    def steps(stage: str) -> str:
        return text(" → ".join(name for step in record.recipe[stage] for name in step)) or "none"

    sources = [f"**{link(s.title, s.homepage)}**" for s in record.sources]
    summaries = [text(source.summary) for source in record.sources]
    pool = f"{len(sources)} sources, listed below"
    yield marked_table(
        [
            ["", "Where they come from"],
            ["Source", f"{sources[0]}. {summaries[0]}" if len(sources) == 1 else pool],
            ["Cleaning", steps("cleaning")],
            ["Curation", steps("curation")],
            ["Licence", ", ".join(dict.fromkeys(map(licence_title, record.sources)))],
        ]
    )
    if len(sources) > 1:
        parts = zip(sources, record.sources, summaries, strict=True)
        yield bullets(f"{title} ({text(s.name)}). {summary}" for title, s, summary in parts)


_Shown = Mapping[str, Sequence[str]]


def _splits(record: BuildRecord, shown: _Shown) -> Iterator[str]:
    yield "## Subjects and splits"
    yield from shown.get("splits", ["No subject is in two splits."])
    yield table(split_table(record))
    yield from filter(None, [remark_on_test(record)])


def _losses(record: BuildRecord, shown: _Shown, report: str) -> Iterator[str]:
    counts = record.counts
    yield "## What was kept, and why"
    yield (
        f"Of {counted(counts.found, record.kind)} found, {counts.kept:,} are kept, "
        f"{counts.excluded:,} excluded and {counts.dropped:,} dropped. "
        f"They come from {counted(counts.recordings.found, 'recording')}, of which "
        f"{counts.recordings.dropped or 'none'} had to be dropped."
    )
    yield from shown.get("flow", ())
    yield from loss_table(record)
    if why := why_not_pruned(record):
        yield f"{text(why)}."
    yield (
        "The dataset has four configs (subsets). Name one as the second argument of `load_dataset`:"
    )
    yield marked_table(
        [
            ["config", "rows"],
            ["`default`", f"the kept {record.kind}"],
            ["`unpruned`", "the kept ones, and those that curation excluded"],
            ["`trials`", "everything found, with its status, reason and scores; no signal"],
            ["`manifest`", "every decision, with its step, reason, score and threshold"],
        ]
    )
    if report:
        yield f"[{report}]({report}) shows each subject and decision. It works offline."


def loss_table(record: BuildRecord) -> Iterator[str]:
    if losses := record.counts.losses:
        rows = [[loss.status, loss.step, loss.reason, f"{loss.count:,}"] for loss in losses]
        yield table([["status", "step", "reason", record.kind], *rows])


def _signal(record: BuildRecord, shown: _Shown) -> Iterator[str]:
    yield "## The signal"
    for name in ("desynchronisation", "spectra", "electrodes"):
        yield from shown.get(name, ())
    yield (
        f"The rows of `eeg` are {text(' '.join(record.channels))}. "
        "The `measured` column is false where a channel was interpolated or left at zero."
    )
    if ELECTRODES in record.outputs:
        yield f"[{ELECTRODES}]({ELECTRODES}) has their positions, in the same order. {ABOUT}"
    for column, meaning in record.columns.items():
        yield f"The column {text(column)}: {text(meaning)}"
    if record.unit == "aligned" and ALIGNMENT_FILE in record.outputs:
        yield (
            "Alignment whitens the trials by their mean covariance, and shifts nothing in time. It "
            "uses no labels, but it is fitted on each subject's own trials, including those of "
            f"held-out subjects. `{ALIGNMENT_FILE}` holds each `matrix` and its `inverse`: "
            "`inverse @ eeg` is in microvolts."
        )


def bibtex_section(record: BuildRecord) -> Iterator[str]:
    if entries := bibtex(record):
        yield "## BibTeX"
        yield code(entries, "bibtex")


def _rebuilding(record: BuildRecord) -> Iterator[str]:
    yield "## Build it again"
    if replay := record.replay:
        verdict = "match" if replay.outputs_match else "do not match"
        yield (
            f"This is a replay of the release {text(replay.release)}, whose splits and curation "
            f"decisions it reuses. Its outputs {verdict} that release's."
        )
    yield (
        f"mibuilder {text(record.packages['mibuilder'])} built this dataset from the recipe below. "
        "`build.json` has the version of each package, and the SHA-256 of every input and output. "
        "Save the recipe as `recipe.yaml` and run:"
    )
    data = copy_options(record, "YOUR_RECORDINGS")
    yield code(f"mibuilder build recipe.yaml --out rebuilt{data}", "sh")
    if data:
        yield (
            "If you give no folder for a source that can be downloaded, it is fetched from its "
            "host."
        )
    yield code(as_yaml(record.recipe, width=90), "yaml")

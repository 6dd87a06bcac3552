"""MOABB's dataset classes by name, and their metadata."""

from functools import cache
from typing import Any

from mibuilder.core.errors import SettingError, suggest
from mibuilder.core.vocabulary.labels import in_order
from mibuilder.core.vocabulary.licences import hub_id
from mibuilder.sources.facts import Citation, Facts
from mibuilder.sources.moabb.sandbox import contained

REVIEWED = {
    "AlexMI": "alexmi",
    "BNCI2014_001": "bnci2014-001",
    "BNCI2014_002": "bnci2014-002",
    "BNCI2014_004": "bnci2014-004",
    "BNCI2015_001": "bnci2015-001",
    "BNCI2015_004": "bnci2015-004",
    "Cho2017": "cho2017",
    "GrosseWentrup2009": "grossewentrup2009",
    "Lee2019_MI": "lee2019",
    "Liu2024": "liu2024",
    "Ofner2017": "ofner2017",
    "PhysionetMI": "physionetmi",
    "Schirrmeister2017": "schirrmeister2017",
    "Shin2017A": "shin2017a",
    "Shin2017B": "shin2017b",
    "Stieger2021": "stieger2021",
    "Weibo2014": "weibo2014",
    "Zhou2016": "zhou2016",
}
NOT_REVIEWED = (
    "mibuilder has not reviewed this source. Its labels, cue times, channels and units are as "
    "MOABB reads them. Check them against the authors' description."
)
_SYNONYMS = {"both_hand": "hands", "both_hands": "hands", "both_feet": "feet"}


def label_of(event: str) -> str:
    return _SYNONYMS.get(event, event)


def new_dataset(name: str) -> Any:
    """Return an instance of the class. Call inside `contained`: some classes write settings."""
    return _classes()[name]()


def data_path(name: str, subject: str) -> Any:
    """Return a subject's files from the class's `data_path`, which downloads missing ones."""
    dataset = new_dataset(name)
    if name == "Nieto2022":  # the only class that fails without a session
        return [dataset.data_path(int(subject), session=n + 1) for n in range(dataset.n_sessions)]
    return dataset.data_path(int(subject))


@cache
def _classes() -> dict[str, Any]:
    from moabb.datasets.utils import dataset_list

    return {kind.__name__: kind for kind in dataset_list if not kind.__name__.startswith("Fake")}


@cache
def facts_of(name: str) -> Facts:
    """Return an imagery class's facts, or raise SettingError."""
    if name in REVIEWED:
        raise SettingError(
            "dataset",
            f"is '{name}', which mibuilder has its own reviewed source for. MOABB misreads some "
            f"such datasets. Write `name: {REVIEWED[name]}`, and remove `dataset`.",
        )
    with contained():
        if name not in _classes():
            imagery = [other for other in _classes() if new_dataset(other).paradigm == "imagery"]
            raise SettingError(
                "dataset", f"is '{name}', which MOABB does not have. {suggest(name, imagery)}"
            )
        dataset = new_dataset(name)
    if dataset.paradigm != "imagery":
        raise SettingError(
            "dataset", f"is '{name}', whose paradigm is {dataset.paradigm}. Choose an imagery set."
        )
    return _facts(name, dataset)


def _facts(name: str, dataset: Any) -> Facts:
    metadata = getattr(dataset, "METADATA", None)

    def stated(section: str, key: str) -> Any:
        return getattr(getattr(metadata, section, None), key, None)

    start, stop = dataset.interval
    license = stated("documentation", "license")
    authors, year = (stated("documentation", k) for k in ("investigators", "publication_year"))
    citation = Citation(name, ", ".join(authors or ()), year, dataset.doi or "")
    return Facts(
        title=f"{name}, through MOABB",
        summary=f"The recordings that MOABB's class {name} loads.",
        license=hub_id(license),
        terms=f"MOABB gives the licence as '{license}'." if license else "",
        activity="not stated",
        participants=stated("participants", "health_status") or "not stated",
        labels=in_order(map(label_of, dataset.event_id)),
        subjects=tuple(f"{number:02d}" for number in dataset.subject_list),
        rate=stated("acquisition", "sampling_rate"),
        mains=stated("acquisition", "line_freq"),
        task_seconds=float(stop - start),
        citations=(citation,) if authors and year else (),
        homepage=f"https://doi.org/{dataset.doi}" if dataset.doi else "",
        caveats=(
            NOT_REVIEWED,
            "MOABB also files executed movement, imagined speech and other tasks under imagery.",
            f"The cue is taken to lie {start:g} s after MOABB's marker. Onsets count from the "
            "start of the run as MOABB assembles it, with any joins and padding.",
        ),
        verified="not reviewed",
        folders=(".",),
    )

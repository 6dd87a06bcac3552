"""Checking what each source's licence allows to be published."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from mibuilder.core.errors import InputError
from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.recipe.stored import sources_in
from mibuilder.store.record import SourceCredit

_RIGHTS = "If you hold the rights, add `holds_rights: true` to that source in the recipe"


class Credited(Protocol):
    """The record of a dataset or of a checkpoint."""

    @property
    def recipe(self) -> Mapping[str, Any]: ...
    @property
    def sources(self) -> Sequence[SourceCredit]: ...


def barred_sources(record: Credited) -> list[SourceCredit]:
    """Return the sources whose signals this user may not publish."""
    return [
        source
        for source, keys in zip(record.sources, sources_in(record.recipe), strict=True)
        if not terms_of(source.license).may_publish and keys.get("holds_rights") is not True
    ]


def require_open_signals(place: object, record: Credited) -> None:
    if barred := barred_sources(record):
        remedies = [
            "Use --recipe-only to publish the recipe and its decisions without signals.",
            f"{_RIGHTS}, and build again.",
        ]
        if any(s.license == "unknown" and _is_stated_by_user(record, s) for s in barred):
            remedies.append("If they have an open licence, name it, as in `license: cc-by-4.0`.")
        raise InputError(
            f"{place} holds signals that may not be published, even privately:"
            f"{_listed(barred)}\n{' '.join(remedies)}"
        )


def barred_weights(record: Credited) -> list[SourceCredit]:
    """Return the sources whose agreement forbids a checkpoint too, since it names subjects."""
    return [source for source in barred_sources(record) if terms_of(source.license).agreement]


def require_open_weights(place: object, record: Credited) -> None:
    if barred := barred_weights(record):
        raise InputError(
            f"{place} names subjects of data that may not be passed on, even privately:"
            f"{_listed(barred)}\nPublish the dataset with --recipe-only, so that others can train "
            f"their own. {_RIGHTS}, then build and train again."
        )


def carried_terms(record: Credited) -> Iterator[str]:
    """Yield a note on each licence that restricts the users of the release."""
    licences = {source.name: terms_of(source.license) for source in record.sources}
    for name, terms in licences.items():
        if terms.share_alike or terms.non_commercial or not terms.may_publish:
            yield f"{name} is under {terms.title} ({terms.id}). {terms.sentence}"
    if len(set(licences.values())) > 1 and any(terms.share_alike for terms in licences.values()):
        yield (
            "Each source keeps its own licence. A work that merges a share-alike source with the "
            "others may be unable to meet all of them."
        )


def shown_names(record: Credited) -> Iterator[str]:
    """Yield a warning for each source whose names show in a release without signals."""
    for source in record.sources:
        if terms_of(source.license).unknown and _is_stated_by_user(record, source):
            yield (
                f"The subjects' names, file names and labels of {source.name} are readable in this "
                "release. To hide them, set `license: other` in the recipe and build again."
            )


def _is_stated_by_user(record: Credited, source: SourceCredit) -> bool:
    return "license" in sources_in(record.recipe)[record.sources.index(source)]


def _listed(sources: Sequence[SourceCredit]) -> str:
    return "".join(f"\n  {source.name}: {_why(source)}" for source in sources)


def _why(source: SourceCredit) -> str:
    terms = terms_of(source.license)
    if terms.no_derivatives:
        return f"its licence, {terms.id} ({terms.title}), forbids sharing derivatives."
    why = "is `other`: it is under a data use agreement" if terms.agreement else "is unknown"
    return f"its licence {why}. {' '.join(source.terms.split())}".rstrip()

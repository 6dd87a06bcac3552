"""What a browser sees: the catalogue, and a page for each repository.

A card is rendered with only its text and the repository's own figures: no raw HTML or remote
images.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markdown_it import MarkdownIt
from markdown_it.token import Token
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from mibuilder.core.files import PACKAGE
from mibuilder.core.formatting import counted, size
from mibuilder.decoding.card import Places, placed
from mibuilder.report.cards.example import renamed
from mibuilder.report.html.page import REPORT
from mibuilder.server.refusals import Refusal
from mibuilder.server.repository import Repository
from mibuilder.server.root import Root, ServedFolder
from mibuilder.store.record import CARD

_STATIC = Path(__file__).parent / "static"
_ASSETS = {
    "/style.css": ("text/css", [PACKAGE / "report/html/style.css", _STATIC / "registry.css"]),
    "/registry.js": ("text/javascript", [_STATIC / "registry.js"]),
}
_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_FRONT_MATTER = re.compile(r"\A---\n.*?\n---\n", re.DOTALL)
_ELSEWHERE = ("https://", "http://", "mailto:", "#")
_REPLAY = re.compile(r"```sh\nmibuilder build \S+ --replay (\S+)@")


class Pages:
    def __init__(self, root: Root, has_token: bool) -> None:
        self._root = root
        self._templates = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.filters.update(counted=counted, size=size)
        self._templates.globals.update(
            has_token=has_token, page_of=_page_of, files_of=_files_of, words_of=_words_of
        )
        self._templates.globals["REPORT"] = REPORT

    def routes(self) -> list[Route]:
        return [
            Route("/", self.catalogue),
            *(Route(path, partial(_asset, *asset)) for path, asset in _ASSETS.items()),
            Route("/datasets/{org}/{name}", partial(self.card, "dataset")),
            Route("/{org}/{name}", partial(self.card, "model")),
        ]

    def catalogue(self, request: Request) -> Response:
        entries, query = self._root.entries(), request.query_params.get("q", "")
        undamaged = [e for e in entries if isinstance(e, Repository) and not e.fault]
        words = query.lower().split()
        return self._page(
            request,
            "catalogue.html",
            query=query,
            shown={e.id for e in entries if all(word in _words_of(e) for word in words)},
            datasets=[entry for entry in undamaged if entry.kind == "dataset"],
            checkpoints=[entry for entry in undamaged if entry.kind == "model"],
            damaged=[entry for entry in entries if entry not in undamaged],
        )

    def card(self, kind: str, request: Request) -> Response:
        repository = self._root.requested(kind, request.path_params)
        address = _home(request) + _files_of(repository)
        # A dataset's checkpoints, or the dataset that a checkpoint was trained on.
        rows = repository.listing.rows_sha256
        related = [one for one in self._root.undamaged() if one.listing.rows_sha256 == rows]
        held = (o.id for o in related if o.kind == "dataset" and not o.listing.is_signal_free)
        card = naming(repository.read(CARD).decode(errors="replace"), repository.id, next(held, ""))
        return self._page(
            request,
            "repository.html",
            entry=repository,
            is_dataset=kind == "dataset",
            card=card_html(card, repository.listing.files, address),
            related=[one for one in related if one.kind != kind],
        )

    def refusal(self, request: Request, refusal: Refusal) -> Response:
        page = self._page(request, "refusal.html", refusal=refusal)
        page.status_code = refusal.status
        page.headers.update(refusal.headers)
        return page

    def _page(self, request: Request, template: str, **values: Any) -> Response:
        endpoint = str(request.base_url).rstrip("/")
        html = self._templates.get_template(template).render(
            values, home=_home(request), endpoint=endpoint
        )
        # A record can hold half a surrogate pair, which would fail the page for all repositories.
        return HTMLResponse(
            html.encode(errors="replace"), headers={"Content-Security-Policy": _POLICY}
        )


def _asset(media_type: str, parts: list[Path], request: Request) -> Response:
    return Response(b"\n".join(part.read_bytes() for part in parts), media_type=media_type)


def _home(request: Request) -> str:
    """Return the link to the catalogue. It is relative, so it works behind a proxy's prefix."""
    return "../" * (request.scope["raw_path"].count(b"/") - 1) or "./"


def _page_of(entry: ServedFolder) -> str:
    return ("datasets/" if entry.kind == "dataset" else "") + quote(entry.id)


def _files_of(repository: Repository) -> str:
    return f"{_page_of(repository)}/resolve/{repository.commit}/"


def _words_of(entry: ServedFolder) -> str:
    """Return the text that a search looks through."""
    words = [entry.id, "dataset" if entry.kind == "dataset" else "checkpoint"]
    if not isinstance(entry, Repository) or entry.fault:
        return " ".join([*words, "damaged"]).lower()
    listing = entry.listing
    words += [listing.tag, listing.description, listing.row_kind, listing.shape]
    words += listing.signal
    words += [*listing.classes, *listing.channels, "unlabelled" * (listing.row_kind == "windows")]
    words += [f"{source.name} {source.title}" for source in listing.sources]
    words += [f"{terms.id} {terms.title}" for terms in listing.licences]
    words += ["simulated"] * listing.is_simulated + ["signal-free"] * listing.is_signal_free
    return " ".join(words).lower()


def naming(card: str, id: str, dataset: str) -> str:
    """Return a card with its examples rewritten to use the repository `id` on this server.

    `dataset` is the repository with a checkpoint's training data, or empty if there is none.
    """
    if replay := _REPLAY.search(card):
        for use in (" {}@v", 'load_dataset("{}"'):
            card = card.replace(use.format(replay[1]), use.format(id))
    return placed(renamed(card, id), Places(id, dataset or "path/to/the/dataset"))


def card_html(card: str, files: Collection[str], address: str) -> str:
    """Render a card without its title, with links to its `files` under `address`."""
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    markdown.add_render_rule("table_open", lambda *_: '<div class="scroll"><table>\n')
    markdown.add_render_rule("table_close", lambda *_: "</table></div>\n")
    tokens = markdown.parse(_FRONT_MATTER.sub("", card))
    if tokens and tokens[0].tag == "h1":
        del tokens[:3]
    for token in _all(tokens):
        if token.type in ("image", "link_open"):
            _point_home(token, files, address)
        elif token.attrs.pop("style", "") == "text-align:right":  # the policy forbids inline styles
            token.attrSet("class", "number")
    html: str = markdown.renderer.render(tokens, markdown.options, {})
    return html


def _all(tokens: list[Token]) -> Iterator[Token]:
    for token in tokens:
        yield token
        yield from _all(token.children or [])


def _point_home(token: Token, files: Collection[str], address: str) -> None:
    attribute = "src" if token.type == "image" else "href"
    target = str(token.attrs.pop(attribute, "")).removeprefix("./")
    if unquote(target) in files:
        token.attrSet(attribute, address + target)
    elif token.type == "image":
        # Fetching it would tell another host who reads which card, so show its alt text instead.
        token.type, token.children = "text", None
    elif target.startswith(_ELSEWHERE):
        token.attrSet(attribute, target)

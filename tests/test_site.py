"""The site's settings, tried on a tiny repository. `.ci/run` builds the real site."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support.manual import ROOT

pytest.importorskip("mkdocs")

from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort


def site_with(link):
    """Return the guide's HTML, from a site in which the guide has this link."""
    for name, text in {
        "README.md": "# Home\n\n[Guide](docs/guide.md) [Card](dataset_cards/one.md)",
        "docs/guide.md": f"# Guide\n\n[Link]({link})\n\n| a |\n|---|\n| `x\\|y` |",
        "dataset_cards/one.md": "# One\n\n## `--set` and µV",
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, "utf-8")
    Path("scripts").mkdir()
    for name in ("mkdocs.yml", "scripts/site_pages.py"):
        shutil.copy(ROOT / name, name)
    nav = ["README.md", "docs/guide.md"]
    build(load_config("mkdocs.yml", nav=nav, watch=[], plugins=["search"]))
    return Path("site/docs/guide/index.html").read_text("utf-8")


def test_a_link_as_github_takes_it_works_and_nothing_comes_from_another_host():
    page = site_with("../dataset_cards/one.md#--set-and-µv")
    assert 'href="../../dataset_cards/one/#--set-and-µv"' in page
    assert "<code>x|y</code>" in page
    loaded = re.findall(r'<(?:link|script|img) [^>]*(?:src|href)="([^"]*)', page)
    assert loaded
    assert [address for address in loaded if "//" in address] == []


@pytest.mark.parametrize("link", ["gone.md", "gone.png", "#gone", "../README.md#gone", "../gone/"])
def test_a_broken_link_fails_the_build(link, caplog):
    with pytest.raises(Abort):
        site_with(link)
    assert "gone" in caplog.text

"""The docs say what the code does."""

import re
from pathlib import Path

import pytest

from mibuilder.curation.base import CURATION_STEPS
from mibuilder.sources.base import SOURCES
from mibuilder.steps.base import STEPS
from scripts.generate_docs import generated

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_generated_files_are_current():
    stale = [name for name, text in generated().items() if (ROOT / name).read_text("utf-8") != text]
    assert not stale, "run scripts/generate_docs.py"
    cards = {f"dataset_cards/{path.name}" for path in (ROOT / "dataset_cards").iterdir()}
    assert cards <= generated().keys()


@pytest.mark.parametrize("registry", [SOURCES, STEPS, CURATION_STEPS])
def test_every_setting_is_described(registry):
    for kind in registry.all().values():
        assert kind.__doc__, kind.name
        assert [name for name, field in kind.model_fields.items() if not field.description] == []


def test_links_lead_to_files():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, to) for page, to in links if not (page.parent / to).exists()] == []


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/dataset.md",
        "docs/commands.md",
        "docs/bridges.md",
        "docs/models.md",
        "docs/curation.md",
    ],
)
def test_python_examples_run_on_the_demo(page, demo, capsys):
    Path("clean-mi").mkdir()
    Path("clean-mi/demo").symlink_to(demo)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    exec("\n".join(blocks), {})
    assert capsys.readouterr().out

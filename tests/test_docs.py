"""The docs say what the code does. test_docs_examples.py follows their examples."""

import ast
import re
from typing import get_args

import pytest
import typer
import yaml

import mibuilder
from mibuilder.cli.main import app
from mibuilder.core.records import Action
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.sources.base import SOURCES
from mibuilder.steps.base import STEPS
from scripts.generate_docs import NOTICE, generated
from tests.support.manual import PAGES, ROOT, prose

CODE = sorted((ROOT / "mibuilder").rglob("*.py"))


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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))


def test_links_lead_to_files_and_headings():
    broken = []
    for page in [*PAGES, *(ROOT / "dataset_cards").iterdir()]:
        for name, anchor in links(page):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, name, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    assert {ROOT / name for name, _ in links(PAGES[0])} >= set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    files = [*CODE, *(ROOT / "scripts").rglob("*.py"), *(ROOT / "recipes").rglob("*.yaml")]
    text = "".join(file.read_text("utf-8") for file in files)
    named = set(re.findall(r"(?<![\w/])docs/[\w-]+\.md", text))
    assert [name for name in named if not (ROOT / name).exists()] == []


def strings_for_users(file):
    """Return all strings, but the docstrings of private modules and of their constants."""
    tree = ast.parse(file.read_text("utf-8"))
    is_public = file.parent.name == "mibuilder"
    private = [node.value for node in tree.body if isinstance(node, ast.Expr) and not is_public]
    constants = [node for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [node.value for node in constants if isinstance(node.value, str) and node not in private]


def test_nothing_that_is_installed_points_to_a_file_that_only_the_repository_has():
    """Messages, `--help`, drafted recipes and written cards are all made from these texts."""
    pages = "|".join(re.escape(page.name) for page in PAGES[1:])
    pointer = re.compile(rf"(?<![\w/.-])((docs|scripts|tests)/[\w/.-]+|recipes/\S+yaml|{pages})")
    assert pointer.search("See docs/recipes.md.")
    texts = {file: "\n".join(strings_for_users(file)) for file in CODE}
    for pattern in (
        "mibuilder/**/*.j2",
        "mibuilder/**/*.html",
        "recipes/**/*.*",
        "dataset_cards/*",
    ):
        texts |= {file: file.read_text("utf-8").replace(NOTICE, "") for file in ROOT.glob(pattern)}
    found = [(file.name, name[0]) for file, text in texts.items() for name in pointer.findall(text)]
    assert found == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert citation["version"] == mibuilder.__version__


def options(command):
    own = {name for parameter in command.params for name in parameter.opts}
    return own.union(*map(options, getattr(command, "commands", {}).values()))


def test_every_command_option_and_public_name_is_in_the_manual():
    command, manual = typer.main.get_command(app), "".join(p.read_text("utf-8") for p in PAGES)
    reference = (ROOT / "docs/commands.md").read_text("utf-8")
    assert [name for name in command.commands if f"`mibuilder {name} " not in reference] == []
    assert [name for name in mibuilder.__all__ if f"{name}`" not in reference] == []
    assert [name for name in options(command) if name[0] == "-" and name not in manual] == []


def test_commands_within_sentences_have_real_options():
    commands = typer.main.get_command(app).commands
    found = [
        (name, re.findall(r"--[\w-]+", rest))
        for page in PAGES
        for name, rest in re.findall(r"`mibuilder ([a-z]+)([^`]*)`", prose(page))
    ]
    assert found
    assert [(name, used) for name, used in found if set(used) - options(commands[name])] == []


def parameters(node):
    if isinstance(node, ast.FunctionDef):
        return [argument.arg for argument in node.args.args if argument.arg != "self"]
    inits = [one for one in node.body if getattr(one, "name", "") == "__init__"]
    fields = [one.target.id for one in node.body if isinstance(one, ast.AnnAssign)]
    return parameters(inits[0]) if inits else fields


def written_reasons(nodes):
    """Yield the literals passed as a `reason`, or set as keys of `flags`, `doubts` or `details`."""
    places = {
        (node.name, parameters(node).index("reason"))
        for node in nodes
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and "reason" in parameters(node)
    }
    constants = {
        name: node.value
        for node in nodes
        if isinstance(node, ast.Assign) and (name := getattr(node.targets[0], "id", "")).isupper()
    }
    for node in nodes:
        given = []
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
            given += [value for i, value in enumerate(node.args) if (name, i) in places]
            given += [keyword.value for keyword in node.keywords if keyword.arg == "reason"]
        elif isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
            given = [node.slice] * ast.unparse(node.value).endswith(("flags", "doubts", "details"))
        values = [constants.get(getattr(value, "id", None), value) for value in given]
        yield from (value.value for value in values if isinstance(value, ast.Constant))


def test_the_list_of_reason_codes_agrees_with_the_code():
    section = prose(ROOT / "docs/dataset.md").split("## Reason codes")[1].split("\n## ")[0]
    cells = [line.split("|")[2] for line in section.splitlines() if line.startswith("|")]
    listed = set(re.findall(r"`(\w+)`", "".join(cells)))
    nodes = [node for file in CODE for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    written = set(written_reasons(nodes)) - {"", None, *get_args(Action)}
    assert {"truncated", "pruned", "common_reference"} <= written
    assert written - listed == set()
    literals = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert {name for name in listed - literals if not name.startswith("outlying_")} == set()

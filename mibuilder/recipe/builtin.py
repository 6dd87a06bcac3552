"""The recipes, cleanings and curations that ship with mibuilder."""

from pathlib import Path

from mibuilder.core.errors import suggest
from mibuilder.core.files import shipped
from mibuilder.recipe.yaml.nodes import Node, read_yaml
from mibuilder.recipe.yaml.spelling import spelt

MAX_STEPS = 100


def built_in(folder: str = "") -> dict[str, Path]:
    """Return the built-in recipes by name, or those in the folder `cleaning` or `curation`."""
    return dict(sorted((path.stem, path) for path in (shipped("recipes") / folder).glob("*.yaml")))


def expand_steps(node: Node, stage: str) -> None:
    """Rewrite `node` as a list of one-key mappings, replacing each `name@version` by its steps."""
    if node.is_none:
        node.value = []
    if isinstance(node.value, dict):
        raise node.error(f"{stage} must be a list. Begin each step with a dash: `- name: {{...}}`.")
    listed = isinstance(node.value, list)
    steps: list[Node] = []
    for item in node.value if isinstance(node.value, list) else [Node(node.value, node.place)]:
        if stage == "cleaning":
            _take_condition(item)
        if isinstance(item.value, str) and ("@" in item.value or not listed):
            steps += _named_steps(item, stage)
        elif isinstance(item.value, str):
            steps.append(Node({item.value: Node(None, item.place)}, item.place))
        elif isinstance(item.value, dict) and len(item.value) == 1:
            steps.append(item)
        else:
            raise item.error(
                "each step must be one name followed by its settings. Write `- name: {key: "
                "value}`, or indent the settings under the name."
            )
        if len(steps) > MAX_STEPS:
            raise item.error(f"{stage} has over {MAX_STEPS} steps. Use fewer.")
    node.value = steps


def keep_applicable(steps: Node, labelled: bool) -> None:
    """Remove the steps whose `when` does not apply to this kind of source."""
    if isinstance(steps.value, list):
        other = "unlabelled" if labelled else "labelled"
        steps.value = [step for step in steps.value if step.when != other]


def _take_condition(step: Node) -> None:
    if isinstance(step.value, dict) and "when" in step.value:
        when = step.value.pop("when")
        if when.value not in ("labelled", "unlabelled"):
            raise when.error(
                "`when` must be `labelled` or `unlabelled`. Leave it out to run the step on both "
                "kinds."
            )
        step.when = str(when.value)


def _named_steps(item: Node, stage: str) -> list[Node]:
    known = built_in(stage)
    name = spelt(str(item.value), known)
    if name not in known:
        raise item.error(f"there is no {stage} '{name}'. {suggest(name, known)}")
    steps = read_yaml(known[name], f"{stage} {name}")
    expand_steps(steps, stage)
    return steps.value if isinstance(steps.value, list) else []

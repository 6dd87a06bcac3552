import re

from huggingface_hub import DatasetCard

from tests.support.lab import build, write_lab


def test_the_card_credits_counts_and_has_an_example_that_runs(tmp_path, capsys):
    credit = {"source.license": "cc-by-4.0", "source.citation": "A <b>lab</b> | 2020"}
    card = DatasetCard.load(build(write_lab(tmp_path), None, set=credit).path / "README.md")
    assert card.data.license == "cc-by-4.0"
    assert r"A &lt;b&gt;lab&lt;/b&gt; \| 2020" in card.text
    assert "Of 36 trials found, 29 are kept, 6 excluded and 1 dropped" in card.text
    assert "| test | 1 | 12 | 6 | 6 |" in card.text
    exec(re.search(r"```python\n(.*?)```", card.text, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("(17, 19, 640) [0 1 1 0 1")


def test_the_cards_recipe_builds_the_same_dataset(tmp_path):
    first = build(write_lab(tmp_path)).path
    recipe = re.search(r"```yaml\n(.*?)```", (first / "README.md").read_text(), re.DOTALL)[1]
    (tmp_path / "again.yaml").write_text(recipe)
    again = build(tmp_path / "again.yaml", "again", data=tmp_path / "recordings").path
    assert (again / "README.md").read_text() == (first / "README.md").read_text()


def test_simulated_data_is_called_so(demo):
    card = DatasetCard.load(demo / "README.md")
    assert "synthetic" in card.data.tags
    assert "is simulated" in card.text

"""The tutorial's commands work, and on the real recordings they print what the page shows.

`MIBUILDER_TEST_DATA=... python -m tests.test_tutorial` rewrites the page's output and pictures.
"""

import io
import os
import re
import shutil
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from mibuilder.cli.main import app
from tests.replicas import physionetmi
from tests.support import browser, manual

PAGE = manual.ROOT / "docs/tutorial.md"
DATASET = Path("clean-mi/physionetmi")
DOWNLOADS = Path("cache/downloads", physionetmi.FOLDER)
_EXAMPLE = re.compile(r"```(sh|python)\n((?:(?!```).)*)```\n(?:(?!```).)*```text\n(.*?)```", re.S)
_TABLE = re.compile(r"(?<=<!-- The card's table -->\n\n)(?:\|.*\n)+")
_PERCENT = re.compile(r"(\d+(?:\.\d)?(?= ?%)|(?<=\()\d+(?=–)|(?<=–)\d+(?=\)))")
_PROBABILITY = re.compile(r"(?<= )(0\.\d\d)(?= )")


def follow():
    """Run the examples, and return the page with what they print and with the card's table."""
    names = {}

    def with_output(example):
        language, code, _ = example.groups()
        output, status = io.StringIO(), io.StringIO()
        with redirect_stdout(output), redirect_stderr(status):
            if language == "python":
                exec(code, names)
            else:
                ((program, *words),) = manual.commands(code)
                words = [name for word in words for name in _expanded(word)]
                assert (program, app(words, standalone_mode=False)) == ("mibuilder", None)
        shown = output.getvalue() or status.getvalue()
        return f"{example[0][: example.start(3) - example.start()]}{shown}```"

    with mock.patch("mibuilder.pipeline.executors.choice.cores", return_value=1):
        page, examples = _EXAMPLE.subn(with_output, PAGE.read_text("utf-8"))
    assert 2 * examples == len(manual.blocks(PAGE)) - 1  # all but the installation
    shortcuts = (DATASET / "README.md").read_text("utf-8").partition("\n## Shortcuts")[2]
    page, tables = _TABLE.subn(lambda _: re.search(r"(?m)(^\|.*\n)+", shortcuts)[0], page)
    assert tables == 1
    return page


def _expanded(word):
    return sorted(map(str, Path().glob(word))) if "*" in word else [word]


def as_downloaded(real_data):
    for subject in (f"S{number:03d}" for number in range(1, 17)):
        (DOWNLOADS / subject).mkdir(parents=True)
        for file in (real_data / "eegmmidb" / subject).glob("*.edf"):
            shutil.copyfile(file, DOWNLOADS / subject / file.name)


def assert_prediction_agrees_with_training(page):
    trained = re.search(r"physionetmi-013 +\d+ +([\d.]+%)", page)[1]
    assert f"Accuracy: {trained}\n" in page


def test_the_page_shows_what_the_real_recordings_give(real_data):
    as_downloaded(real_data)
    page = follow()
    assert_prediction_agrees_with_training(page)
    shown, found = PAGE.read_text("utf-8"), page
    advice = "run `python -m tests.test_tutorial`, and reread the page"
    # Another processor may round one trial in 45 to the other class.
    for number, tolerance in ((_PERCENT, 2.5), (_PROBABILITY, 0.015)):
        ours, theirs = ([*map(float, number.findall(text))] for text in (found, shown))
        assert ours == pytest.approx(theirs, abs=tolerance), advice
        shown, found = number.sub("#", shown), number.sub("#", found)
    assert found.splitlines() == shown.splitlines(), advice


@pytest.mark.skipif(bool(os.environ.get("MIBUILDER_TEST_DATA")), reason="the real files are used")
def test_the_commands_work_on_simulated_replicas():
    for subject in range(1, 17):
        physionetmi.write(Path("cache/downloads"), subject, runs=(4, 8, 12), seed=100 * subject)
    page = follow()
    assert_prediction_agrees_with_training(page)
    assert "Accuracy: 100.0%" in page  # the replicas have a burst opposite to each hand
    for name in re.findall(r"\(tutorial/(\w+\.svg)\)", page):
        assert (DATASET / "figures" / name).is_file()


def refresh():
    real_data = Path(os.environ["MIBUILDER_TEST_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        as_downloaded(real_data)
        PAGE.write_text(page := follow(), "utf-8", newline="\n")
        for name in re.findall(r"\(tutorial/(\w+\.svg)\)", page):
            shutil.copyfile(DATASET / "figures" / name, PAGE.with_suffix("") / name)
        with browser.launched() as chromium:
            window = browser.Browser(chromium, viewport={"width": 1100, "height": 800})
            window.open(DATASET / "report.html").screenshot(
                path=PAGE.with_suffix("") / "report.png"
            )


if __name__ == "__main__":
    refresh()

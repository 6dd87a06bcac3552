import json
import re
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import mibuilder
from mibuilder.cli.main import app
from tests.support.loading import rows
from tests.support.recordings import write_edf, write_recipe
from tests.support.server import serving
from tests.support.study import write_study


def run(*arguments, python=()):
    command = [sys.executable, *python, "-m", "mibuilder", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def imported_by(*arguments):
    done = run(*arguments, python=["-X", "importtime"])
    assert done.returncode == 0, done.stderr[-999:]
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("build", "--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pyarrow", "mne"}


def every_command(command, words=()):
    yield words, command
    for name, below in getattr(command, "commands", {}).items():
        yield from every_command(below, (*words, name))


def test_every_command_and_option_is_explained_and_the_examples_use_real_options():
    for words, command in every_command(get_command(app)):
        assert all(parameter.help for parameter in command.params), words
        shown = CliRunner().invoke(app, [*words, "--help"]).stdout
        assert not re.search(r"[a-z,]\.\.\.$", shown, re.M), "a summary is cut short"
        assert not re.search(r"[{<]", shown), "typer's braces or a Python type show"
        flags = {flag for parameter in command.params for flag in parameter.opts}
        for example in re.findall(r"mibuilder .*", command.help) if words else ():
            assert set(re.findall(r"--[a-z-]+", example)) <= flags


def test_a_name_that_the_console_cannot_show_does_not_fail_a_build(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    write_edf(tmp_path / "recordings/S1/a.edf")
    done = run("build", write_recipe(tmp_path), "--out", "été", "--workers", 1, "--no-report")
    assert done.stdout.endswith('load_dataset("\\xe9t\\xe9")\n')


def test_cleaning_edf_imports_neither_mne_nor_scipy(tmp_path):
    write_edf(tmp_path / "recordings/S1/a.edf")
    modules = imported_by("build", write_recipe(tmp_path, "clean-mi@1"), "--workers", 1)
    assert "numpy" in modules
    assert not modules & {"mne", "scipy"}


@pytest.mark.parametrize(
    ("what", "names"),
    [
        ("sources", {"demo", "files", "physionetmi"}),
        ("recipes", {"demo", "physionetmi"}),
        ("steps", {"bandpass", "windows", "screen_subjects"}),
    ],
)
def test_list_gives_the_same_names_as_text_and_as_json(what, names):
    items = json.loads(CliRunner().invoke(app, ["list", what, "--json"]).stdout)
    lines = CliRunner().invoke(app, ["list", what]).stdout.splitlines()
    assert [line.split()[0] for line in lines] == [item["name"] for item in items]
    assert names <= {item["name"] for item in items if item["description"]}


def test_a_build_goes_to_the_default_folder_with_progress_on_standard_error():
    done = run("build", "demo", "--subjects", 2, "--labels", "left_hand", "--no-report")
    assert done.returncode == 0
    assert "Cleaning" in done.stderr
    assert "Cleaning" not in done.stdout
    found = {(row["subject"], row["label_name"]) for row in rows("clean-mi/demo", "trials")}
    assert found == {("demo-02", "left_hand")}


def test_a_built_folder_is_inspected_verified_and_compared(demo):
    trial = rows(demo, "trials", status="dropped")[0]
    story = CliRunner().invoke(app, ["inspect", str(demo), "--id", trial["id"]])
    assert trial["reason"] in story.stdout
    assert "is intact" in CliRunner().invoke(app, ["verify", str(demo)]).stdout
    assert CliRunner().invoke(app, ["diff", str(demo), str(demo)]).exit_code == 0


@pytest.mark.parametrize("arguments", [["verify", "nowhere"], ["list", "nothing"], ["biuld"]])
def test_wrong_input_exits_with_2_and_no_traceback(arguments):
    done = run(*arguments)
    assert done.returncode == 2
    assert arguments[-1] in done.stderr
    assert "Traceback" not in done.stderr


def test_a_passing_fault_exits_with_1_and_no_traceback():
    with serving({}) as server:
        done = run("build", "physionetmi", "--subjects", 1, "--set", f"source.mirror={server.url}")
    assert done.returncode == 1
    assert "404" in done.stderr
    assert "Traceback" not in done.stderr


def test_epochs_for_a_linear_model_is_said_to_have_no_effect(tmp_path):
    mibuilder.build(write_study(tmp_path, "a"), "data", workers=1, report=False)
    training = ["train", "data", "--model", "tangent", "--out", "my model"]
    assert "--epochs" not in CliRunner().invoke(app, training).stderr
    done = CliRunner().invoke(app, [*training, "--epochs", "5"])
    assert done.exit_code == 0
    assert "--epochs had no effect" in done.stderr
    assert "mibuilder predict 'my model' FILE" in done.stdout

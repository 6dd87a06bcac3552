"""Each page's examples are followed in order, as a reader would, in a simulated lab."""

import argparse
import os
import re
import runpy
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import pytest
import typer
import yaml

import mibuilder
from mibuilder.cli.main import app
from mibuilder.recipe.loading import load_recipe
from tests.support import manual
from tests.support.hub import standing_in
from tests.support.manual import ROOT
from tests.support.registry import serving

# These need a dataset's host, real recordings or a cluster, so they are parsed and not run.
ONLY_PARSED = (
    "mibuilder build physionetmi",
    "mibuilder build weibo2014",
    "mibuilder build left-right",
    "mibuilder build tueg",
    "mibuilder build bnci2014-001",
    "mibuilder evaluate physionetmi",
    "mibuilder inspect clean-mi/physionetmi",
    "mibuilder serve registry --host 0.0.0.0",
    "python scripts/benchmarks/",
    "python scripts/experiments/pruning.py",
    "python scripts/experiments/speed.py",
    "python scripts/release.py --data tueg",
)
TESTED_ELSEWHERE = {
    "architecture.md": ["", "python", "toml", "yaml", "python", "python"],  # test_plugins
    "tutorial.md": None,  # test_tutorial
    "steps.md": None,  # generated from the built-in versions
}
COMMAND = typer.main.get_command(app)


class Parsed(BaseException):
    """Ends a script once its arguments are accepted."""


class Reader:
    def __init__(self, stack, home):
        self.stack, self.home, self.names, self.registry = stack, home, {}, None

    def text(self, block):
        assert not re.search(r"^(mibuilder|python|import|from) ", block, re.M), "name its language"

    def sh(self, block):
        for words in manual.commands(block):
            is_run = not " ".join(words).startswith(ONLY_PARSED)
            match words:
                case ["mibuilder", *arguments]:
                    self._command(arguments, is_run)
                case ["python", "-m", "venv", ".venv"] | [".", ".venv/bin/activate"]:
                    pass  # as scripts/setup does
                case ["python", script, *arguments]:
                    _script(script, arguments, is_run)
                case ["dask", name, *arguments]:
                    module = pytest.importorskip(f"distributed.cli.dask_{name}")
                    module.main.make_context(name, arguments)
                case ["export", *settings]:
                    assert re.fullmatch(r"[A-Z_]+=.+", settings[0])
                case ["pip", "install", *_, wanted]:
                    extras = re.fullmatch(r"\.(?:\[(.+)\])?", wanted)[1] or "all"
                    assert set(extras.split(",")) <= manual.PROJECT["optional-dependencies"].keys()
                case [script]:  # these install; test_install.py and CI run them
                    assert script in ("scripts/demo", "scripts/test")
                    assert os.access(ROOT / script, os.X_OK)
                case _:
                    pytest.fail(f"nothing checks {words}")

    def _command(self, arguments, is_run):
        name, *rest = arguments
        if is_run and name != "serve":
            assert COMMAND.main(arguments, standalone_mode=False) in (None, 0)
            return
        given = COMMAND.commands[name].make_context(name, rest).params
        if "recipe" in given:
            keys = {key: given[key] for key in ("subjects", "labels")}
            load_recipe(given["recipe"], overrides=given["overrides"] or (), **keys)
        if is_run:
            self.registry = self.stack.enter_context(serving(Path(given["root"]).absolute()))

    def python(self, block):
        if self.registry:
            result = self.registry.clients(self.home).python(block)
            assert result.returncode == 0, result.stderr
        elif "SLURMCluster" in block:
            _without_submitting(block)
        else:
            exec(block, self.names)

    def yaml(self, block):
        Path("example.yaml").write_text(manual.whole_recipe(block), "utf-8")
        if "sources" in yaml.safe_load(block):  # a pool of public sources would be downloaded
            assert len(load_recipe("example.yaml").sources) > 1
            return
        summary = mibuilder.build("example.yaml", "example", report=False)
        assert summary.kept > summary.found / 2


def _script(script, arguments, is_run):
    if sys.platform == "win32" and script.startswith("scripts/benchmarks/"):
        return  # they measure memory with `resource`
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser)
        raise Parsed

    with (
        mock.patch.object(sys, "argv", [script, *arguments]),
        mock.patch.object(sys, "path", [str((ROOT / script).parent), *sys.path]),
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", parse if is_run else parse_and_stop
        ),
        pytest.raises(SystemExit if is_run else Parsed) as ended,
    ):
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert not is_run or ended.value.code == 0


def _without_submitting(block):
    """Write the example's job script, and check its call of `build` against the signature."""
    from dask_jobqueue.slurm import SLURMJob

    with (
        mock.patch("dask_jobqueue.SLURMCluster") as cluster,
        mock.patch("mibuilder.build", mock.create_autospec(mibuilder.build)) as build,
    ):
        exec(block, {})
    script = SLURMJob("tcp://127.0.0.1:8786", name="example", **cluster.call_args.kwargs)
    assert "--nthreads 1 " in script.job_script()
    load_recipe(build.call_args.args[0])


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    manual.write_lab(folder := tmp_path_factory.mktemp("lab"))
    return folder


@pytest.mark.parametrize(
    "page", [page for page in manual.PAGES if manual.blocks(page)], ids=lambda page: page.name
)
def test_the_examples_work(page, lab, demo, tmp_path):
    blocks = manual.blocks(page)
    if page.name in TESTED_ELSEWHERE:
        assert TESTED_ELSEWHERE[page.name] in (None, [language for language, _ in blocks])
        return
    shutil.copytree(lab, ".", dirs_exist_ok=True)
    shutil.copytree(demo, "clean-mi/demo")
    if not any("mibuilder init" in block for _, block in blocks):
        Path("recipe.yaml").write_text(yaml.safe_dump(manual.RECIPE), "utf-8")
    # The demo's cleaned units spare each page the cleaning, and it may clear its own copy.
    shutil.copytree(demo.parent / "cache", os.environ["MIBUILDER_CACHE"])
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ))
        stack.enter_context(mock.patch("os.sched_getaffinity", return_value={0}, create=True))
        stack.enter_context(stack.enter_context(standing_in(tmp_path)).in_process())
        reader = Reader(stack, tmp_path / "reader")
        for language, block in blocks:
            getattr(reader, language or "text")(block)

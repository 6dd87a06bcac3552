"""The `mibuilder` command. Each subcommand makes one call to the public Python interface.

Only typer is imported until a command runs, which keeps `--help` fast.
"""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

import mibuilder
from mibuilder.cli import build, cache, inspect, publish, train
from mibuilder.core.errors import InputError, MibuilderError
from mibuilder.core.system import ONE_ACCELERATE_THREAD

_HELP = """Build clean, harmonised EEG datasets that load with `datasets.load_dataset`.

\b
  mibuilder build demo                         simulated data; needs no network
  mibuilder build physionetmi --subjects 1-3   a public source
  mibuilder init FOLDER                        your own recordings
"""
_EPILOG = """`mibuilder COMMAND --help` explains a command. The exit status is 0 on success, 2 if
the input is wrong, and 1 after a temporary error (run the same command again to resume)."""

app = typer.Typer(
    help=_HELP,
    epilog=_EPILOG,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


class PlainCommand(TyperCommand):
    """A command whose help lists arguments without the braces and types that Typer adds."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(name for name, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [
            parameter.get_help_record(ctx)
            for parameter in self.get_params(ctx)
            if parameter.param_type_name == "option"
        ]
        for title, records in (("Arguments", self._arguments()), ("Options", options)):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def _arguments(self) -> list[tuple[str, str]]:
        parameters: list[Any] = self.params
        return [(p.metavar, p.help) for p in parameters if p.param_type_name == "argument"]


for _command in (
    build.init,
    build.build,
    build.evaluate,
    inspect.list_,
    inspect.inspect,
    inspect.verify,
    inspect.diff,
    train.train,
    train.predict,
    publish.publish,
    publish.serve,
):
    app.command(_command.__name__.rstrip("_"), cls=PlainCommand)(_command)

_cache = typer.Typer(help="List or clear the cache.", no_args_is_help=True, rich_markup_mode=None)
_cache.command("list")(cache.list_)
_cache.command("clear")(cache.clear)
app.add_typer(_cache, name="cache")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mibuilder {mibuilder.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports create many objects but no garbage, so frequent collections only slow the start.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.update(ONE_ACCELERATE_THREAD)  # before NumPy loads
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A finished build must not fail because the console cannot encode a name that it prints.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mibuilder")
    except MibuilderError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

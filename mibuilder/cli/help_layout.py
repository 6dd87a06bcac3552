"""How a command's `--help` is laid out."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    """Shows arguments as the manual does. Typer would add braces and their Python types."""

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

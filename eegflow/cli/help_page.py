"""A command's help page: what most people need, then examples, then the rest."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand


class HelpPage(TyperCommand):
    common: Sequence[str] = ()
    examples: Sequence[str] = ()

    def sections(self, context: Any) -> dict[str, list[tuple[str, str]]]:
        """Each heading with its rows: an argument or a flag, and what it does."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": [], "More options": []}
        for parameter in self.get_params(context):
            if row := parameter.get_help_record(context):
                more = self.common and parameter.name not in self.common
                heading = "More options" if more else "Options"
                sections["Arguments" if parameter.param_type_name == "argument" else heading].append(row)
        return sections

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, rows in self.sections(ctx).items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
            if heading == "Options":
                with formatter.section("Examples"):
                    formatter.write("".join(f"  {example}\n" for example in self.examples))  # unwrapped, to be pasted

"""Plain-text help, with options grouped by purpose and examples that are not re-wrapped."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_WIDEST_OPTION = 24


class _Examples:
    epilog: str | None

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").strip().splitlines():
                formatter.write(f"  {line}\n")


class Group(_Examples, TyperGroup):
    pass


class Command(_Examples, TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "option" and (entry := parameter.get_help_record(ctx)):
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                panels.setdefault(title, []).append(entry)
        for title, entries in panels.items():
            with formatter.section(title):
                formatter.write_dl(entries, col_max=_WIDEST_OPTION)

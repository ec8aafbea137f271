"""--help, with the options under their headings and no Python types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _term(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.name).upper()
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return f"{names} {parameter.metavar}" if parameter.metavar else names


def _write_parameters(parameters: list[Any], formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for parameter in parameters:
        usual = "Arguments" if parameter.param_type_name == "argument" else "General"
        text = parameter.help
        if parameter.required and usual == "General":
            text += " Required."
        elif parameter.show_default and parameter.default:
            text += f" Default: {'on' if parameter.default is True else parameter.default}."
        sections.setdefault(parameter.rich_help_panel or usual, []).append((_term(parameter), text))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)


class CommandHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_parameters(self.get_params(ctx), formatter)


class GroupHelp(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, command.help) for name, command in self.commands.items()])
        _write_parameters(self.get_params(ctx), formatter)

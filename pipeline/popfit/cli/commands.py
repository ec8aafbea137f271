"""A command for each public function, built from the declarations of its options."""

import inspect
from collections.abc import Sequence
from contextvars import copy_context
from itertools import pairwise
from typing import Annotated, Any

import typer

from popfit.cli.help import CommandHelp
from popfit.stages.options.commands import COMMANDS
from popfit.stores.laziness import WITH_DASK
from popfit.support.options import flag
from popfit.support.options.checks import INPUTS
from popfit.support.options.declare import Option, Usual

BARE = "\0"  # stands for the value of an option that was given without one


def _parameter(name: str, declared: Option, default: Any) -> inspect.Parameter:
    kind: Any = list[str] if declared.check is INPUTS or declared.may_repeat else declared.check.kind
    default = None if isinstance(default, Usual) else default
    if not declared.section:
        default = inspect.Parameter.empty if declared.needed_by_command else default
        meaning = typer.Argument(help=declared.help, show_default=False)
    else:
        default = (
            inspect.Parameter.empty if declared.needed_by_command else declared.on_for_commands or default
        )
        names = declared.spellings or [
            f"{flag(name)}/{flag('no_' + name)}" if default is True else flag(name)
        ]
        meaning = typer.Option(
            *names,
            help=declared.help,
            metavar=None if kind is bool else declared.check.placeholder,
            rich_help_panel=declared.section,
            show_default=bool(default),
        )
    annotation: Any = Annotated[kind, meaning]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_bare_plot(arguments: Sequence[str]) -> list[str]:
    """--plot may stand alone, which typer has no way to say."""
    return [
        f"--plot={BARE}" if argument == "--plot" and following.startswith("-") else argument
        for argument, following in pairwise([*arguments, "-"])
    ]


def add_command(app: typer.Typer, name: str) -> None:
    interface = COMMANDS[name]

    def command(**keywords: Any) -> None:
        context = copy_context()
        given = {key: True if v == BARE else None if v == [] else v for key, v in keywords.items()}
        context.run(WITH_DASK.set, False)
        result = context.run(interface.function, **given)
        from popfit.cli.show import show_result  # --help needs none of its imports

        show_result(name, result)

    defaults = interface.defaults
    parameters = [_parameter(key, declared, defaults[key]) for key, declared in interface.options.items()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=CommandHelp, help=(interface.function.__doc__ or "").partition("\n")[0])(command)

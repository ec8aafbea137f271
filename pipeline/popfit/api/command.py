"""Making a public function a command, with a docstring that explains each of its parameters."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from popfit.stages.options.commands import COMMANDS, Command
from popfit.stages.options.shared import CommandOptions

Function = TypeVar("Function", bound=Callable[..., Any])

_RETURNS = "Returns\n-------\n"
_TYPE_NAMES = {
    "Location": "path",
    "xr.": "xarray.",
    "Numbers": "numbers",
    "Names": "names",
    "Any": "object",
    " |": " or",
}


def _describe(command: Command) -> str:
    """Write the section Parameters, in numpydoc's form, from the declarations."""
    lines = ["Parameters", "----------"]
    parameters = inspect.signature(command.function).parameters
    for name, option in command.parameters.items():
        kind = parameters[name].annotation.removesuffix(" | None")
        for alias, words in _TYPE_NAMES.items():
            kind = kind.replace(alias, words)
        default = parameters[name].default
        ending = (
            ""
            if default is inspect.Parameter.empty
            else ", optional"
            if default is None
            else f", default {default!r}"
        )
        text = re.sub(r"--([a-z-]+)", lambda flag: f"``{flag[1].replace('-', '_')}``", option.help)
        lines += [
            f"{name} : {kind}{ending}",
            *textwrap.wrap(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 4),
        ]
    return "\n".join(lines)


def command(kind: type[CommandOptions]) -> Callable[[Function], Function]:
    """Register a public function whose options ``kind`` declares."""

    def register(function: Function) -> Function:
        registered = COMMANDS[function.__name__.replace("_", "-")] = Command(function, kind)
        summary, heading, returns = inspect.cleandoc(function.__doc__ or "").partition(_RETURNS)
        function.__doc__ = f"{summary}{_describe(registered)}\n\n{heading}{returns}\n"
        return function

    return register

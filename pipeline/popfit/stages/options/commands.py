"""What the command line, recipes and docstrings know of a public function."""

import inspect
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from popfit.stages.options.shared import CommandOptions
from popfit.support.options import flag
from popfit.support.options.declare import Keywords, Option, gather, options_of

log = logging.getLogger("popfit")
Options = TypeVar("Options", bound=CommandOptions)


class Command(NamedTuple):
    function: Callable[..., Any]
    kind: type[CommandOptions]

    @property
    def parameters(self) -> dict[str, Option]:
        """In the order of the signature."""
        declared = dict(options_of(self.kind))
        return {name: declared[name] for name in self.defaults}

    @property
    def options(self) -> dict[str, Option]:
        """Those that the command line and recipes have too."""
        return {name: option for name, option in self.parameters.items() if not option.python_only}

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: one.default for name, one in inspect.signature(self.function).parameters.items()}


COMMANDS: dict[str, Command] = {}  # by their names on the command line


def warn_of_no_effect(name: str, reason: str) -> None:
    log.warning("%s has no effect: %s", flag(name), reason)


def checked_options(kind: type[Options], keywords: Keywords) -> Options:
    """Gather a public function's arguments, refuse what is wrong, and warn of any that has no effect."""
    options = gather(kind, keywords)
    options.validate()
    defaults = next(command.defaults for command in COMMANDS.values() if command.kind is kind)
    for name, reason in options.unused().items():
        value = keywords.get(name)
        if value is not None and (defaults[name] is None or value != defaults[name]):
            warn_of_no_effect(name, reason)
    return options

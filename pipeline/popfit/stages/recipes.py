"""Recipes: commands and their options in a TOML file."""

import glob
import inspect
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from popfit.cluster.runner import Runner
from popfit.errors import PopfitError, UsageError, unknown
from popfit.stages.options.commands import COMMANDS
from popfit.stages.options.shared import ClusterOptions, CommandOptions
from popfit.stages.options.utilities import RunOptions
from popfit.support.files.locations import absolute, exists
from popfit.support.files.text import read_toml
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, INPUTS, OUTPUT_PATH, choose
from popfit.support.options.declare import Keywords, Option, gather

log = logging.getLogger("popfit")

_COMMANDS = {
    name: one
    for name, one in COMMANDS.items()
    if name not in ("run", "status", "library", "inspect", "priors")
}
_TYPES: dict[type, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    str: ((str, int, float, list, dict), "text"),
}


class RecipeStep(NamedTuple):
    name: str
    keywords: Keywords
    options: CommandOptions


def _keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _check_type(name: str, value: Any, declared: Option) -> None:
    accepted, wanted = ((str,), "text") if declared.check.is_path else _TYPES[declared.check.kind]
    if declared.may_repeat and isinstance(value, list) and all(isinstance(one, str) for one in value):
        return
    if type(value) not in accepted and not (value is True and declared.may_stand_alone):
        raise UsageError(f"{name} takes {wanted}, not {value!r}")


def _keywords(name: str, table: Keywords, shared: Keywords, winning: Keywords) -> Keywords:
    """Each layer wins over those before it, and its place to run displaces theirs."""
    interface = _COMMANDS[name]
    options = interface.options
    stated = dict[str, Any]()
    for key in table.keys() - options.keys():
        raise unknown(f"{name} key", key, options)
    places = {key for key, declared in options.items() if declared.exclusive == "place"}
    for layer in (shared, table, winning):
        kept = {key: value for key, value in stated.items() if key not in places or places.isdisjoint(layer)}
        stated = kept | {key: value for key, value in layer.items() if key in options}
    for key in stated.keys() - winning.keys():
        _check_type(key, stated[key], options[key])
    defaults = {key: default for key, default in interface.defaults.items() if key in options}
    for key, default in defaults.items():
        if key not in stated and (default is inspect.Parameter.empty or options[key].needed_by_command):
            raise UsageError(f"{name} needs the key {key}")
    return defaults | stated


def _check_paths(options: dict[str, Option], keywords: Keywords, made: list[str]) -> None:
    """``made`` holds the outputs of the steps before, and gains this one's."""
    stated = [(options[key].check, value) for key, value in keywords.items() if value is not None]
    for value in (value for check, value in stated if check in (INPUTS, INPUT_PATH)):
        for url in map(absolute, value if isinstance(value, list) else [value]):
            expected = any(f"{url}/".startswith(f"{output}/") for output in made)
            if not (expected or exists(url) or glob.glob(url, recursive=True)):  # noqa: PTH207
                raise PopfitError(f"{url} does not exist, and no earlier step makes it")
    made += [absolute(value) for check, value in stated if check is OUTPUT_PATH]


def _step(table: dict[str, Any], shared: Keywords, winning: Keywords, made: list[str]) -> RecipeStep:
    if "command" not in table:
        raise UsageError(f"needs a command, one of {', '.join(_COMMANDS)}")
    name = choose("command", table.pop("command"), _COMMANDS)
    keywords = _keywords(name, table, shared, winning)
    options = gather(_COMMANDS[name].kind, keywords)
    options.validate()
    _check_paths(_COMMANDS[name].options, keywords, made)
    return RecipeStep(name, keywords, options)


def _shared_with(table: Keywords, tables: Sequence[Keywords], shared: Keywords) -> Keywords:
    """The key priors is the atlas's wherever a step takes those, and only otherwise the posterior's."""

    def draws_an_atlas(step: Keywords) -> bool:
        command = _COMMANDS.get(str(step.get("command")).lower())
        return command is not None and "priors" in command.options and "posterior" not in command.options

    if not draws_an_atlas(table) and any(map(draws_an_atlas, tables)):
        return {key: value for key, value in shared.items() if key != "priors"}
    return shared


def read_steps(recipe: Location, winning: Keywords) -> list[RecipeStep]:
    path = Path(recipe).expanduser()
    shared = _keys(read_toml(path))
    tables = [shared.copy()] if "command" in shared else shared.pop("step", None)
    shared = {} if "command" in shared else shared
    known = {key for interface in _COMMANDS.values() for key in interface.options}
    where = str(path)
    made = list[str]()
    steps = list[RecipeStep]()
    try:
        for key in shared.keys() - known:
            raise unknown("key", key, ["step", "command", *sorted(known)])
        if not (tables and isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
            raise UsageError("needs a command, or a [[step]] for each command")
        for number, table in enumerate(tables, 1):
            where = f"{path}, step {number}"
            steps.append(_step(_keys(table), _shared_with(table, tables, shared), winning, made))
        where = str(path)
        for key in shared.keys() - {key for step in steps for key in _COMMANDS[step.name].options}:
            raise UsageError(f"no step takes {key}")
    except PopfitError as error:
        kind = UsageError if isinstance(error, UsageError) else PopfitError
        raise kind(f"{where}: {error}") from None
    return steps


def _run_steps(steps: Sequence[RecipeStep]) -> xr.Dataset:
    with ExitStack() as stack:
        clients: dict[Path, Any] = {}
        for number, (name, keywords, options) in enumerate(steps, 1):
            log.info("Step %d of %d: %s", number, len(steps), name)
            if isinstance(options, ClusterOptions) and (cluster := options.where.cluster) and len(steps) > 1:
                # The steps share their workers, which would otherwise queue again for each.
                if cluster.path not in clients:
                    clients[cluster.path] = stack.enter_context(Runner(options.where)).client
                shared = {
                    "cluster": None,
                    "scheduler": clients[cluster.path],
                    "wait": options.where.wait_seconds,
                }
                keywords = {**keywords, **shared}
            result = _COMMANDS[name].function(**keywords)
    return result


def run_recipe(options: RunOptions) -> xr.Dataset:
    winning = {name: value for name, value in options.winning.keywords.items() if value is not False}
    steps = read_steps(options.recipe, winning)
    if options.check:
        return xr.Dataset(
            {"command": ("step", [step.name for step in steps])}, attrs={"popfit_kind": "recipe"}
        )
    return _run_steps(steps)

"""popfit.run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from popfit.api.command import Command, Distributed, runs
from popfit.options import Location
from popfit.options.checks import (
    INPUT_PATH,
    SWITCH,
)
from popfit.options.declare import OUTPUT, Partial, argument, given

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class Run(Command):
    recipe: Location = argument("A TOML file of steps; see workflows/.", INPUT_PATH)
    check: bool = OUTPUT.option(False, "Only check the recipe.", SWITCH)
    winning: Partial[Distributed] = given(Distributed)

    def run(self) -> xr.Dataset:
        import xarray as xr

        from popfit.api.recipes import read_steps, run_steps

        steps = read_steps(self.recipe, self.winning.keywords)
        if self.check:
            return xr.Dataset(
                {"command": ("step", [name for name, _ in steps])}, attrs={"popfit_kind": "recipe"}
            )
        return run_steps(steps)


@runs(Run)
def run(
    recipe: Location,
    *,
    check: bool = False,
    library: Location | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    cluster: Location | None = None,
    wait: float | None = None,
    dashboard: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run the steps of a TOML recipe, after checking all of them.

    Options given here win over the recipe's. Returns the last step's result, or with ``check`` the steps.
    """

"""Measures the library's shift, and tests it with each library left out, for docs/validation.md.

    python benchmarks/library_shift.py FOLDER [measure] [test]

`measure` rewrites the table that popfit ships. FOLDER keeps the runs, so a second call continues the first.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares, linprog

import popfit
from popfit.explore.draws import RebuiltDraws
from popfit.explore.rebuild import Rebuilt
from popfit.models.decisions import Decisions
from popfit.models.imf import mass_ratio
from popfit.models.model import Model
from popfit.models.posterior_model import PosteriorModel
from popfit.readers.stored_sampling import SHIFTS_FILE, shipped_shifts
from popfit.sampling.library_shift import SHIFTS, LibraryError, MeasuredShift, kind_of, shifted_properties
from popfit.sampling.stored_draws import unpacked
from real_data import CATALOGUE, LABELS, LIBRARIES, markdown, surveyed
from systematics import flawed_mocks, mocks_of

MEASURED_MOCKS = 120
TESTED_MOCKS = 150
MEASURING_SEED = 2
AGES = ("log_age_mass", "log_age_light")
NO_GAS = {"ionising_share": {"distribution": "fixed", "value": 0}}  # as in the atlas
AGE_TOLERANCE = 0.05  # dex, against a warp of 1, where the ages cannot tell the warp


def unshifted(folder: Path, name: str, inputs: Any, library: Path | None = None) -> xr.Dataset:
    priors = None if inputs is CATALOGUE else NO_GAS
    return surveyed(folder / name, inputs, systematics="none", lines=False, library=library, priors=priors)


def each_posterior(fits: xr.Dataset) -> Iterator[tuple[int, PosteriorModel, dict[str, np.ndarray]]]:
    rows = np.flatnonzero(fits["effective_draws"].values > 0)
    first = RebuiltDraws(Rebuilt(fits.isel(spectrum=rows[0]))).first
    for row in rows:
        setup = replace(first.model.setup, decisions=Decisions.from_json(fits["decisions"].values[row]))
        values = unpacked(fits["parameter_draws"].values[row], fits["parameter"].values.tolist())
        yield row, PosteriorModel(Model(setup, first.model.method), first.priors), values


def medians(properties: Any, imf_factor: float = 1.0) -> dict[str, float]:
    found = {name: float(np.median(properties[name])) for name in (*LABELS, "sigma_v")}
    return found | {"mass_formed": np.log10(found["mass_formed"] * imf_factor)}


def shift_between(posterior: Any, values: dict[str, np.ndarray], wanted: dict[str, float]) -> np.ndarray:
    """Find the shift that takes a galaxy's medians to those that another library gives it."""

    def after(*warp: float) -> dict[str, float]:
        shifts = np.zeros((len(values["a_v"]), len(SHIFTS)))
        shifts[:, [SHIFTS.index("young_ages"), SHIFTS.index("old_ages")]] = warp
        return medians(shifted_properties(posterior, values, shifts))

    def misfit(warp: np.ndarray) -> list[float]:
        reached = after(*warp)
        return [*(reached[name] - wanted[name] for name in AGES), *(AGE_TOLERANCE * warp)]

    young, old = least_squares(misfit, [0.01, 0.01], diff_step=0.05, ftol=1e-3).x
    reached = after(young, old)
    change = {name: wanted[name] - reached[name] for name in wanted}
    return np.array(
        [change["mass_formed"], young, old, change["log_z_mass"], change["a_v"], change["sigma_v"]]
    )


def quantile_fit(kinds: np.ndarray, values: np.ndarray, share: float) -> np.ndarray:
    """Regress a quantile of each column, so that a few wild fits set nothing."""
    costs = np.r_[np.zeros(kinds.shape[1]), np.repeat([share, 1 - share], len(kinds))]
    equations = np.hstack([kinds, np.eye(len(kinds)), -np.eye(len(kinds))])
    bounds = [(None, None)] * kinds.shape[1] + [(0, None)] * (2 * len(kinds))
    return np.array(
        [linprog(costs, A_eq=equations, b_eq=own, bounds=bounds).x[: kinds.shape[1]] for own in values.T]
    ).T


def fitted_difference(kinds: np.ndarray, shifts: np.ndarray) -> dict[str, list]:
    mean = quantile_fit(kinds, shifts, 0.5)
    residuals = shifts - kinds @ mean
    log_scatter = quantile_fit(kinds, np.log(np.abs(residuals) + 1e-6), 0.68)
    correlation = np.corrcoef((residuals / np.exp(kinds @ log_scatter)).clip(-3, 3).T)
    found = MeasuredShift(mean, log_scatter, correlation)
    return {name: own.round(4).tolist() for name, own in found._asdict().items()}


def measure(folder: Path) -> None:
    """On real galaxies, and on each library's own mocks for the kinds of galaxy that SDSS has few of."""
    table = {}
    for name, path in LIBRARIES.items():
        _, mocks = mocks_of(folder, path, MEASURED_MOCKS, MEASURING_SEED)
        kinds, shifts = [], []
        for label, inputs in (("sdss", CATALOGUE), (f"{path.name}-mocks", mocks)):
            ours = unshifted(folder, f"{label}-default", inputs)
            theirs = unshifted(folder, f"{label}-{path.name}", inputs, path)
            factor = mass_ratio(ours.attrs["imf"], theirs.attrs["imf"])
            draws = popfit.posterior(theirs)
            for row, posterior, values in each_posterior(ours):
                if np.isfinite(list((wanted := medians(draws.isel(spectrum=row), factor)).values())).all():
                    kinds.append(kind_of(shifted_properties(posterior, values, values["library_shift"])))
                    shifts.append(shift_between(posterior, values, wanted))
        table[name] = fitted_difference(np.array(kinds), np.array(shifts))
    (Path(popfit.__file__).parent / "sampling" / SHIFTS_FILE).write_text(
        json.dumps(table, separators=(",", ":")).replace("]],", "]],\n") + "\n"
    )
    shipped_shifts.cache_clear()


def left_out(folder: Path) -> str:
    """Take each library's mocks as the truth, with a shift that knows only the other libraries."""
    held = {}
    rng = np.random.default_rng(0)
    for name, path in LIBRARIES.items():
        truth, spectra = flawed_mocks(folder, path, TESTED_MOCKS)
        fits = unshifted(folder, f"{path.name}-tested", spectra)
        true = {one: truth[f"{one}_true"].values for one in LABELS}
        true["mass_formed"] = true["mass_formed"] * mass_ratio(fits.attrs["imf"], truth.attrs["imf"])
        others = [difference for other, difference in shipped_shifts().items() if other != name]
        ranks = []
        for row, posterior, values in each_posterior(fits):
            error = LibraryError.of(
                others, shifted_properties(posterior, values, values["library_shift"]), True, 1
            )
            draws = shifted_properties(posterior, values, error.draw(len(values["a_v"]), rng))
            ranks.append([np.mean(draws[one] < true[one][row]) for one in LABELS])
        held[name] = np.abs(np.array(ranks) - 0.5)
    held["All four"] = np.vstack(list(held.values()))
    rows = [
        [name, *(f"{100 * np.mean(own <= 0.34):.0f} / {100 * np.mean(own <= 0.475):.0f}" for own in apart.T)]
        for name, apart in held.items()
    ]
    return markdown(["Truth from", *LABELS.values()], rows)


if __name__ == "__main__":
    parts = sys.argv[2:] or ["measure", "test"]
    if "measure" in parts:
        measure(Path(sys.argv[1]))
    if "test" in parts:
        print(left_out(Path(sys.argv[1])))

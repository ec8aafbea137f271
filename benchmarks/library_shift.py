"""Measures the library's shift, and tests it with each library left out, for docs/validation.md.

    python benchmarks/library_shift.py FOLDER [measure] [test]

`measure` rewrites the table that popfit ships. FOLDER keeps the runs, so a second call continues the first.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

import popfit
from popfit.explore.draws import RebuiltDraws
from popfit.explore.rebuild import Rebuilt
from popfit.models.imf import mass_ratio
from popfit.readers.stored_sampling import SHIFTS_FILE, shipped_shifts
from popfit.sampling.library_shift import SHIFTS, LibraryError, kind_of, shifted_properties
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


def each_posterior(fits: xr.Dataset) -> Iterator[tuple[int, Any, dict[str, np.ndarray]]]:
    for row in np.flatnonzero(fits["effective_draws"].values > 0):
        [(posterior, values)] = RebuiltDraws(Rebuilt(fits.isel(spectrum=row))).by_library()
        yield row, posterior, values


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
        mean = np.linalg.lstsq(kinds, shifts)[0]
        residuals = shifts - np.array(kinds) @ mean
        # A few wild fits must not set the scatter.
        widths = np.percentile(np.abs(residuals), 68, axis=0)
        covariance = np.corrcoef(residuals.clip(-3 * widths, 3 * widths).T) * np.outer(widths, widths)
        table[name] = {"mean": mean.round(4).tolist(), "covariance": covariance.round(6).tolist()}
    (Path(popfit.__file__).parent / "sampling" / SHIFTS_FILE).write_text(json.dumps(table, indent=1) + "\n")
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

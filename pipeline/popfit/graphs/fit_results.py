"""From outcomes to the variables of a store of fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from popfit.analysis.montecarlo import PERCENTILES
from popfit.calibration.features import describe_fit
from popfit.fitting.properties import solution_flags, solution_properties
from popfit.graphs.fit_job import FitJob, Outcome
from popfit.graphs.inputs import Inputs
from popfit.graphs.scan_tasks import Solved
from popfit.measures.definitions import MEASURED
from popfit.models.properties import FITTED
from popfit.numerics.arrays import Arrays
from popfit.schema.methods import Method
from popfit.stores.layout import Dims, Layout
from popfit.stores.variables import OK, VARIABLES

_PER_FIT = (
    "status",
    "flags",
    "n_pixels",
    "chi2",
    *FITTED,
    "n_components",
    "n_clipped",
    "clipped",
)
_PER_SPECTRUM = (
    *(
        "name",
        "redshift",
        "distance",
        "ebv",
        "vacuum",
        "input_units",
        "snr_pixel",
        "pixel_width",
        "resolution",
    ),
    *("wavelength_min", "wavelength_max", "n_outside", "n_invalid", "n_flagged", "n_masked"),
)
_NOT_OF_MOCKS: dict[str, Dims] = {"mass_stellar_total": ("method",)} | dict.fromkeys(
    ("aperture_fraction", "ra", "dec", "not_read"), ()
)


def _trailing_dims(job: FitJob) -> dict[str, Dims]:
    dims: dict[str, Dims] = dict.fromkeys(_PER_FIT, ("method",)) | dict.fromkeys(_PER_SPECTRUM, ())
    dims |= {} if job.mocks_fingerprint else _NOT_OF_MOCKS
    if job.lines:
        dims |= dict.fromkeys(MEASURED, ("method",))
    if job.draws:
        dims |= {f"{name}_{label}": ("method",) for name in FITTED for label in PERCENTILES}
    if job.calibration:
        dims |= dict.fromkeys(job.calibration.variables, ("method",))
    if job.settings.hot_stars:
        dims |= dict.fromkeys(("hot_share", "hot_age", "hot_mass"), ("method",))
    if job.settings.polynomial:
        dims["polynomial"] = ("method", "degree")
    dims["coefficients"] = ("method", "metallicity", "age")
    dims["mass_by_age"] = ("method", "age")
    if job.saved_pixels:
        dims |= dict.fromkeys(("rest_wavelength", "rest_flux", "rest_error"), ("pixel",))
        dims |= dict.fromkeys(("model", "used", *["emission"] * job.lines), ("method", "pixel"))
    return dims


def _coords(job: FitJob) -> Arrays:
    return {
        "method": np.array(job.settings.methods),
        "metallicity": job.grid.metallicities,
        "age": job.grid.ages,
    } | ({"degree": np.arange(job.settings.polynomial) + 1} if job.settings.polynomial else {})


def _sizes(job: FitJob) -> dict[str, int]:
    return {name: values.size for name, values in _coords(job).items()} | {"pixel": job.saved_pixels}


def fits_layout(job: FitJob, inputs: Inputs, chunk: int) -> Layout:
    return Layout(
        "fits",
        inputs.sizes | inputs.map_sizes | _sizes(job),
        chunk,
        inputs.fixed | {name: ((name,), values) for name, values in _coords(job).items()},
        # A cube may have axes of its own called ra and dec.
        {
            name: (*inputs.sizes, *dims)
            for name, dims in _trailing_dims(job).items()
            if name not in inputs.sizes | inputs.map_sizes
        },
        job.identity() | inputs.identity,
        job.library.describe()
        | inputs.notes
        | ({"calibration_path": job.calibration.path} if job.calibration else {}),
        inputs.borrowed,
    )


def combine(solved: Solved, *slices: list[Outcome]) -> list[Outcome]:
    """The outcomes of a block, with the solutions of the shared scan among them."""
    outcomes = [outcome for part in slices for outcome in part]
    for row, outcome in enumerate(outcomes):
        if outcome.error_scale:
            for name, solution in solved[row].items():
                outcome.solutions[name] = solution._replace(chi2=solution.chi2 / outcome.error_scale**2)
    return outcomes


def _fit_values(job: FitJob, outcome: Outcome, method: Method) -> dict[str, Any]:
    solution = outcome.failure or outcome.solutions[method.name]
    if not isinstance(solution, str) and not solution.cells.size:
        solution = "nothing to fit: no template has a positive coefficient, so the flux is zero or negative"
    if isinstance(solution, str):
        return {"status": solution, "flags": "|".join(outcome.flags), "n_pixels": 0}
    coefficients = np.zeros(job.grid.shape)
    coefficients.flat[solution.cells] = solution.masses
    values: dict[str, Any] = {
        **solution_properties(solution, job.grid),
        **outcome.extras.get(method.name, {}),
    }
    n_pixels = values.get("n_pixels", outcome.n_pixels - solution.clipped.size)
    flags = [*outcome.flags, *solution_flags(solution, job.grid, method, n_pixels), *values.get("flags", ())]
    values["mass_stellar_total"] = outcome.to_total * values["mass_stellar"]
    if job.calibration:
        features = describe_fit(solution, job.grid, outcome.record, n_pixels)
        values |= job.calibration.load(method.name).apply(features, values, flags)
        flags += ["outside_calibration"] if values["outside_calibration"] else []
    values |= {"polynomial": solution.polynomial} if job.settings.polynomial else {}
    if job.settings.hot_stars and solution.is_one_population:
        cell, mass, share = solution.hot_stars or (None, 0.0, 0.0)
        values |= {
            "hot_share": share,
            "hot_mass": mass,
            "hot_age": np.nan if cell is None else job.grid.ages[cell],
        }
    return {
        name: value for name, value in values.items() if outcome.has_mass or not name.startswith("mass_")
    } | {
        "status": OK,
        "flags": "|".join(flags),
        "n_pixels": n_pixels,
        "chi2": solution.chi2,
        "n_components": solution.cells.size,
        "n_clipped": solution.clipped.size,
        "clipped": " ".join(map(str, solution.clipped.tolist())),
        "coefficients": coefficients,
        "mass_by_age": coefficients.sum(axis=0),
    }


def properties(job: FitJob, outcomes: Sequence[Outcome]) -> Arrays:
    """A row per outcome. What a failed fit lacks is NaN, or −1 for a count."""
    sizes = _sizes(job)
    arrays = {}
    for name, dims in _trailing_dims(job).items():
        declared = VARIABLES[name]
        shape = (len(outcomes), *(sizes[dim] for dim in dims))
        arrays[name] = (
            np.full(shape, "", object)
            if declared.dtype is str
            else np.full(shape, declared.fill, declared.dtype)
        )
    fitters = job.settings.fitters
    for row, outcome in enumerate(outcomes):
        for name, value in (outcome.record | {"name": outcome.name}).items():
            if name in arrays:
                arrays[name][row] = value
        for column, method in enumerate(fitters):
            for name, value in _fit_values(job, outcome, method).items():
                if name in arrays:
                    arrays[name][row, column] = value
    return arrays


def properties_of_slice(job: FitJob, first: int, solved: Solved, outcomes: list[Outcome]) -> Arrays:
    """``first`` is the slice's position in its block."""
    return properties(job, combine({row: solved[first + row] for row in range(len(outcomes))}, outcomes))


def joined(*parts: Arrays) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

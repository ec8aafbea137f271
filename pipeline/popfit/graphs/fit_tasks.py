"""The tasks that fit spectra one by one."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from popfit.analysis.montecarlo import refit_percentiles
from popfit.analysis.prepare import Prepared, prepare
from popfit.errors import PopfitError, SpectrumError, one_line
from popfit.files.transient import transient_cause
from popfit.fitting.fitter import fit_problem
from popfit.fitting.plausibility import doubts
from popfit.fitting.problem import Solution
from popfit.fitting.properties import model_spectrum
from popfit.graphs.fit_job import FitJob, Outcome
from popfit.graphs.inputs import Loader
from popfit.graphs.scan_tasks import error_scale, shared_scan
from popfit.measures.aperture import aperture_of
from popfit.measures.measure import measure_spectrum
from popfit.models.spectrum import Spectrum
from popfit.numerics.arrays import Floats
from popfit.readers.inputs import Item, describe_failure
from popfit.schema.methods import METHODS, Method

log = logging.getLogger("popfit")


def fit_spectra(job: FitJob, loader: Loader, first: int, mocks: str | None) -> list[Outcome]:
    """With ``mocks``, the paper's methods are left to the shared scan for the spectra that suit it."""
    job.grid  # noqa: B018 - a library that cannot be loaded is the run's failure, not a spectrum's
    return [_outcome(job, item, index, mocks) for index, item in enumerate(loader(), first)]


def _outcome(job: FitJob, item: Item, index: int, mocks: str | None) -> Outcome:
    outcome = Outcome(item.name, record={"input_units": item.input_units, "not_read": item.not_read})
    if isinstance(item.spectrum, str):
        outcome.failure = item.spectrum
        return outcome
    try:
        prepared = prepare(item.spectrum, job.grid, job.cosmology)
        outcome.record |= prepared.record
        outcome.flags = prepared.flags
        outcome.has_mass = prepared.has_mass
        outcome.n_pixels = prepared.pixels.size
        methods = job.settings.fitters
        if mocks is not None:
            outcome.error_scale = error_scale(prepared.problem, shared_scan(job, mocks)[0].problem)
            methods = [m for m in methods if not m.follows_paper_scan] if outcome.error_scale else methods
        _fit(job, prepared, methods, outcome, index)
        _measure(job, item.spectrum, prepared, outcome)
    except Exception as error:  # one bad spectrum never stops the rest
        log.debug("fitting %s failed", item.name, exc_info=True)
        is_known = isinstance(error, PopfitError) or transient_cause(error)
        fault = f"the fit failed ({type(error).__name__}: {one_line(error)})"
        outcome.failure = describe_failure(error) if is_known else fault
    return outcome


def _fit(job: FitJob, prepared: Prepared, methods: Sequence[Method], outcome: Outcome, index: int) -> None:
    own = [method for method in methods if not method.external]
    solutions = fit_problem(prepared.problem, job.grid, own)
    extras: dict[str, dict[str, Any]] = {method.name: {} for method in methods}
    if job.draws:
        fitted = {method: solutions[method.name] for method in own}
        extras |= refit_percentiles(prepared, job.grid, fitted, job.draws, (job.seed, index))
    if job.starlight:
        try:
            solutions["starlight"], extras["starlight"]["n_pixels"] = job.starlight.fit(
                prepared.problem, job.grid
            )
            extras["starlight"]["flags"] = ["dust_law_ccm"] if job.settings.dust == "cf00" else []
        except SpectrumError as error:
            outcome.solutions["starlight"] = one_line(error)
    outcome.solutions |= solutions
    outcome.extras = extras
    if job.saved_pixels:
        _save_spectra(job, prepared, solutions, outcome)


def _measure(job: FitJob, spectrum: Spectrum, prepared: Prepared, outcome: Outcome) -> None:
    """What follows from each solution, and leaves it as it is."""
    if aperture := aperture_of(spectrum):
        outcome.record["aperture_fraction"] = aperture.fraction
        outcome.to_total = aperture.to_total
        outcome.flags += aperture.flags
    for name, solution in outcome.solutions.items():
        if isinstance(solution, str) or not solution.cells.size:
            continue
        extras = outcome.extras[name]
        flags = [
            *extras.get("flags", ()),
            *doubts(solution, spectrum, prepared.has_mass, prepared.pixels.size),
        ]
        if job.lines:
            measures = measure_spectrum(prepared, solution, job.grid, METHODS[name])
            extras |= measures.values | (
                {"emission": padded(measures.emission, job.saved_pixels)} if job.saved_pixels else {}
            )
            flags += measures.flags + ["line_flux_in_input_units"] * (spectrum.kind != "flux")
        extras["flags"] = flags


def _save_spectra(job: FitJob, prepared: Prepared, solutions: dict[str, Solution], outcome: Outcome) -> None:
    arrays = {
        "rest_wavelength": prepared.wavelength,
        "rest_flux": prepared.flux,
        "rest_error": prepared.error,
    }
    outcome.record |= {name: padded(values, job.saved_pixels) for name, values in arrays.items()}
    for name, solution in solutions.items():
        used = np.zeros(job.saved_pixels, bool)
        used[np.delete(prepared.pixels, solution.clipped)] = True
        model = model_spectrum(solution, job.grid, prepared, METHODS[name])
        outcome.extras[name] |= {"model": padded(model, job.saved_pixels), "used": used}


def padded(values: Floats, size: int) -> Floats:
    return np.pad(values, (0, size - values.size), constant_values=np.nan)

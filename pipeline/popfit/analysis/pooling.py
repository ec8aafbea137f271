"""The draws of one galaxy with each of a run's libraries, in the first one's conventions."""

from typing import NamedTuple

import numpy as np

from popfit.analysis.prepare import Prepared, pose
from popfit.errors import SpectrumError
from popfit.fitting.fitter import fit_problem
from popfit.fitting.problem import Problem
from popfit.measures.nucleus import drawn_agn_fractions
from popfit.measures.ultraviolet import drawn_ultraviolet
from popfit.models.decisions import BandUse
from popfit.models.drawn_properties import surviving_share
from popfit.models.effects.lensing import LENSING
from popfit.models.imf import mass_ratio
from popfit.models.model import Model
from popfit.models.posterior_model import PosteriorModel
from popfit.models.priors import without_mass
from popfit.models.solution import Solution
from popfit.models.templates import TemplateGrid
from popfit.sampling.band_posterior import BandData, sample_bands
from popfit.sampling.library_shift import SHIFTS, LibraryError, shifted_history, shifted_properties
from popfit.sampling.posterior import Draws, sample_posterior
from popfit.sampling.settings import Sampling
from popfit.sampling.stored_draws import LIBRARY, SHIFT
from popfit.schema.quantities import QUANTITIES
from popfit.support.numerics.arrays import Arrays, Floats

_FEW = 20  # draws, by which the effect of a common shift is judged


class LibraryDraws(NamedTuple):
    values: Arrays  # the parameters
    unshifted: Arrays  # the properties
    shifted: Arrays
    alternatives: list[Arrays]  # of the first few draws: at the mean shift, then one deviation along each row
    sampled: Draws


def _fitted_with(grid: TemplateGrid, prepared: Prepared, model: Model) -> tuple[Problem, Solution | None]:
    """Fit again, with the choices of the first fit, so that all the draws have the same parameters."""
    first = prepared.decisions
    again = pose(prepared.observed, first.redshift, grid, model.setup.parts)
    if first.band_use != BandUse.UNFITTED:
        again = again.fitting_bands(first.band_use, band_scale=first.band_scale)
    problem = again.problem.deciding(
        broad_widths=first.broad_widths,
        assumed_motion=first.assumed_motion,
        is_redshift_sampled=first.is_redshift_sampled,
        redshift_error=first.redshift_error,
    )
    if first.is_redshift_sampled and not grid.spans_all_starlight:
        raise SpectrumError(
            f"{grid.library.name} covers too few wavelengths to fit a redshift; "
            "give the redshift, or use libraries that cover 912 Å to 6 µm"
        )
    return problem, fit_problem(problem, [model.method])[model.method.name] if problem.spectra else None


def _sampled(
    prepared: Prepared,
    problem: Problem,
    posterior: PosteriorModel,
    best: Solution | None,
    count: int,
    rng: np.random.Generator,
) -> Draws:
    if prepared.sampler:
        return prepared.sampler(posterior, count, rng)
    if posterior.is_of_bands and (bands := problem.bands):
        return sample_bands(
            posterior, BandData(bands.observation, bands.flux, bands.weight[None]), count, rng
        )
    best = best or fit_problem(problem, [posterior.model.method])[posterior.model.method.name]
    return sample_posterior(problem, posterior, best, count, rng)


def _beside_the_stars(posterior: PosteriorModel, values: Arrays, best: Solution | None) -> Arrays:
    """Give the properties that the library's shift leaves alone."""
    count = len(values[LIBRARY])
    found = {"agn_fraction": drawn_agn_fractions(posterior, values, best) if best else np.zeros(count)}
    found["log_l_dust"] = np.full(count, np.nan)
    if posterior.has_dust_emission:
        whole = posterior.dust_luminosity(values) * np.exp(values.get("band_scale", 0.0))
        found["log_l_dust"] = np.log10(whole.clip(1e-300))
    return found | drawn_ultraviolet(posterior, values)


def _properties(posterior: PosteriorModel, first: PosteriorModel, values: Arrays, shifts: Floats) -> Arrays:
    found = shifted_properties(posterior, values, shifts)
    if posterior.grid is not first.grid:
        ratio = mass_ratio(first.grid.library.imf, posterior.grid.library.imf)
        found = {
            name: own * ratio if QUANTITIES[name].scales_with == "mass" else own
            for name, own in found.items()
        }
        history = shifted_history(posterior, values, shifts)
        found["mass_stellar"] = found["mass_formed"] * surviving_share(
            first, values, history, posterior.edges
        )
    return found


def _under_common_shifts(
    posterior: PosteriorModel, first: PosteriorModel, values: Arrays, error: LibraryError
) -> list[Arrays]:
    few = min(_FEW, len(values[LIBRARY]))
    shifts = np.vstack([error.offset, error.offset + error.common])
    repeated = {name: np.concatenate([own[:few]] * len(shifts)) for name, own in values.items()}
    moved = _properties(posterior, first, repeated, shifts.repeat(few, axis=0))
    return [{name: own[n * few : (n + 1) * few] for name, own in moved.items()} for n in range(len(shifts))]


def pooled_draws(
    prepared: Prepared, model: Model, best: Solution | None, sampling: Sampling, rng: np.random.Generator
) -> list[LibraryDraws]:
    """Each library has an equal share of the draws."""
    further = (_fitted_with(grid, prepared, model) for grid in sampling.further_grids)
    fits = [(prepared.problem, best), *further]
    counts = [share.size for share in np.array_split(np.arange(sampling.draws), len(fits))]
    priors = sampling.priors if prepared.has_mass else without_mass(sampling.priors)
    first = PosteriorModel(model, priors)
    libraries = []
    for number, ((problem, solution), count) in enumerate(zip(fits, counts, strict=True)):
        posterior = PosteriorModel(problem.model(model.method), priors) if number else first
        draws = _sampled(prepared, problem, posterior, solution, count, rng)
        values = draws.values | {LIBRARY: np.full(count, number), SHIFT: np.zeros((count, len(SHIFTS)))}
        if error_of_lens := prepared.lens_error:
            values[LENSING] = rng.normal(0, error_of_lens, count)
            values = posterior.dimmed(values, values[LENSING])
        others = _beside_the_stars(posterior, values, solution)
        shifted = unshifted = _properties(posterior, first, values, values[SHIFT]) | others
        alternatives = []
        if sampling.differences:
            error = LibraryError.of(sampling.differences, unshifted, sampling.is_default_library, len(fits))
            # Its own stream, so that the draws before the shift are those of a run without one.
            values[SHIFT] = error.draw(count, rng.spawn(1)[0])
            shifted = _properties(posterior, first, values, values[SHIFT]) | others
            alternatives = _under_common_shifts(posterior, first, values, error)
        libraries.append(LibraryDraws(values, unshifted, shifted, alternatives, draws))
    return libraries

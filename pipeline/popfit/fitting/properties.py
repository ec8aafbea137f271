"""What a solution says about its galaxy."""

from dataclasses import replace

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.fitting.problem import Solution
from popfit.models.dust import dust_rate
from popfit.models.polynomial import is_far_from_prior, legendre_terms
from popfit.models.properties import population_properties
from popfit.models.resampling import pixel_bounds, source_edges
from popfit.models.settings import FitSettings
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats
from popfit.schema.methods import Method

_AT_EDGE = 1e-4  # of the range
_MOSTLY = 0.99
_YOUNG_YR = 2e7
_MUCH_LIGHT = 0.25
_POOR_FIT = 2.0  # χ² per pixel


def solution_properties(solution: Solution, grid: TemplateGrid) -> dict[str, float]:
    rows, columns = np.divmod(solution.cells, grid.shape[1])
    population = population_properties(
        solution.masses,
        grid.r_band_light[rows, columns],
        grid.surviving[rows, columns],
        np.log10(grid.ages[columns]),
        np.log10(grid.metallicities[rows]),
    )
    if solution.is_one_population:
        population |= {"log_age_light": population["log_age_mass"], "log_z_light": population["log_z_mass"]}
    nonlinear = {"a_v": solution.a_v, "sigma_v": solution.sigma_v, "velocity": solution.velocity}
    return {name: float(value) for name, value in (population | nonlinear).items()}


def solution_flags(solution: Solution, grid: TemplateGrid, method: Method, n_pixels: int) -> list[str]:
    """Names a poor fit, and whatever ended at the edge of its range, where the truth may lie beyond."""
    flags = [] if solution.converged else ["not_converged"]
    flags += ["high_chi2"] if solution.chi2 > _POOR_FIT * n_pixels else []
    for name, (low, high) in grid.settings.ranges(method).items():
        value = getattr(solution, name)
        if high > low and min(value - low, high - value) <= _AT_EDGE * (high - low):
            flags.append(f"{name}_at_bound")
    most = _MOSTLY * solution.masses.sum()
    places = np.divmod(solution.cells, grid.shape[1])
    for name, place, extent in zip(("metallicity", "age"), places, grid.extent(method.basis), strict=True):
        if extent.size > 1 and max(solution.masses[place == end].sum() for end in extent[[0, -1]]) >= most:
            flags.append(f"{name}_at_bound")
    return flags + _polynomial_flags(solution, grid.settings) + _library_flags(solution, grid)


def _polynomial_flags(solution: Solution, settings: FitSettings) -> list[str]:
    if solution.polynomial.size and settings.polynomial_prior is None and settings.av is None:
        return ["a_v_unconstrained"]
    return ["polynomial_large"] if is_far_from_prior(solution.polynomial, settings.polynomial_prior) else []


def _library_flags(solution: Solution, grid: TemplateGrid) -> list[str]:
    flags = [] if grid.library.has_masses else ["no_stellar_mass"]
    light = solution.masses * grid.r_band_light.flat[solution.cells]
    youngest = grid.ages[solution.cells % grid.shape[1]] == grid.library.ages[0]
    lacks_young = grid.library.ages[0] > _YOUNG_YR
    return flags + ["light_at_youngest_age"] * bool(
        lacks_young and light[youngest].sum() > _MUCH_LIGHT * light.sum()
    )


def model_spectrum(
    solution: Solution,
    grid: TemplateGrid,
    prepared: Prepared,
    method: Method,
    ends: Floats | None = None,
    beyond: float = 0.0,
) -> Floats:
    """The solution on the spectrum's pixels, from the first fitted one to the last; NaN beyond.

    ``ends`` are the first and last wavelength of the fit, if ``prepared`` is of other pixels. ``beyond``
    carries the model further by that share of the wavelength, where the library reaches.
    """
    fitted = prepared.problem
    inside = slice(prepared.pixels[0], prepared.pixels[-1] + 1)
    ends = fitted.wavelength[[0, -1]] if ends is None else ends
    if beyond:
        reach = np.clip(ends * [1 - beyond, 1 + beyond], *grid.covered_range)
        first, last = prepared.wavelength.searchsorted(reach)
        inside = slice(min(first, inside.start), max(last, inside.stop))
    wavelength = prepared.wavelength[inside]
    (lower, upper) = pixel_bounds(prepared.wavelength)
    problem = replace(
        fitted,
        lower=lower[inside],
        upper=upper[inside],
        dust_rate=dust_rate(grid.settings.dust_law(method), wavelength),
        excess_variance=np.interp(wavelength, fitted.wavelength, fitted.excess_variance),
    )
    span = grid.library.span(0.97 * problem.lower[0], 1.03 * problem.upper[-1])
    edges = source_edges(grid.library.wavelength[span])
    resampler = problem.resampler(edges, solution.sigma_v, solution.velocity)
    model = np.full(prepared.wavelength.size, np.nan)
    flux = grid.combine(solution.cells, solution.masses, span)
    if hot := solution.hot_stars:
        flux += grid.combine(np.array([hot.cell]), np.array([hot.mass]), span)
    model[inside] = resampler.one(flux)
    if solution.polynomial.size:
        low, high = ends
        terms = legendre_terms(np.r_[low, np.clip(wavelength, low, high), high], solution.polynomial.size)
        model[inside] *= np.exp(solution.polynomial @ terms[:, 1:-1])
    model[inside] *= problem.transmission(solution.a_v)
    return model

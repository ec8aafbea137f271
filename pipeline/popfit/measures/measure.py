"""The lines and indices of one fit."""

from typing import Any, NamedTuple

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.fitting.problem import Solution
from popfit.fitting.properties import model_spectrum
from popfit.measures.definitions import LINES
from popfit.measures.gas import fits_badly, gas_properties
from popfit.measures.indices import measure_indices
from popfit.measures.lines import Pixels, fit_lines
from popfit.models.resampling import pixel_bounds
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats
from popfit.schema.methods import Method

_BEYOND = 0.03  # of the wavelength: how far the stars' model is trusted past the fitted pixels


class Measures(NamedTuple):
    values: dict[str, Any]
    flags: list[str]
    emission: Floats  # on the prepared spectrum's pixels


def measure_spectrum(prepared: Prepared, solution: Solution, grid: TemplateGrid, method: Method) -> Measures:
    """Masked and clipped pixels are taken back in."""
    wavelength = prepared.wavelength
    pixels = Pixels(
        wavelength,
        *pixel_bounds(wavelength),
        prepared.flux,
        prepared.error,
        prepared.usable,
        model_spectrum(solution, grid, prepared, method, beyond=_BEYOND),
        np.interp(wavelength, prepared.problem.wavelength, prepared.resolution_kms),
    )
    lines = fit_lines(pixels, solution.velocity, solution.sigma_v)
    values: dict[str, Any] = dict(measure_indices(pixels, lines, solution.velocity))
    if lines is None:
        return Measures(values, [], np.zeros(wavelength.size))
    for name, flux, error, continuum in zip(LINES, lines.flux, lines.error, lines.continuum, strict=False):
        values[f"flux_{name}"], values[f"flux_{name}_error"] = flux / prepared.scale, error / prepared.scale
        values[f"ew_{name}"] = flux / continuum if continuum > 0 else np.nan
    gas, flags = gas_properties(lines, prepared.has_mass)
    flags += ["complex_lines"] if fits_badly(lines, pixels) else []
    return Measures(values | gas, flags, lines.emission)

"""Emission lines, the gas that they tell of, and absorption indices."""

import numpy as np

from popfit.analysis.prepare import Prepared
from popfit.analysis.step import Analysis, Fit, Step
from popfit.analysis.steps.saved_spectra import padded
from popfit.measures.gas import fits_badly, gas_properties
from popfit.measures.indices import measure_indices
from popfit.measures.lines import ModelledSpectrum, fit_lines
from popfit.models.model import Model
from popfit.models.resampling import pixel_bounds
from popfit.models.solution import Solution
from popfit.numerics.arrays import Floats
from popfit.schema.fits import EMISSION
from popfit.schema.flags import (
    COMPLEX_LINES,
    LINE_FLUX_IN_INPUT_UNITS,
    LINES_FAILED,
    LOG_OH_EXTRAPOLATED,
    SFR_UPPER_LIMIT,
)
from popfit.schema.lines import LINE_QUANTITIES, LINES
from popfit.schema.quantity import Findings, Quantity

_BEYOND = 0.03  # of the wavelength: how far the stars' model is trusted past the fitted pixels


def measure_lines(prepared: Prepared, model: Model, solution: Solution) -> tuple[Findings, Floats]:
    """Measure what the stars leave, on masked and clipped pixels too, and give the lines' model."""
    wavelength = prepared.wavelength
    lower, upper = pixel_bounds(wavelength)
    spectrum = ModelledSpectrum(
        wavelength=wavelength,
        lower=lower,
        upper=upper,
        flux=prepared.flux,
        error=prepared.error,
        usable=prepared.usable,
        stars=prepared.predict(model, solution, beyond=_BEYOND),
        resolution_kms=np.interp(wavelength, prepared.problem.pixels.wavelength, prepared.resolution_kms),
    )
    velocity = solution.values["velocity"]
    lines = fit_lines(spectrum, velocity, solution.values["sigma_v"])
    findings = Findings(dict(measure_indices(spectrum, lines, velocity)))
    if lines is None:
        return findings, np.zeros(wavelength.size)
    for name, flux, error, continuum in zip(LINES, lines.flux, lines.error, lines.continuum, strict=False):
        findings.values[f"flux_{name}"] = flux / prepared.scale
        findings.values[f"flux_{name}_error"] = error / prepared.scale
        findings.values[f"ew_{name}"] = flux / continuum if continuum > 0 else np.nan
    findings.update(Findings(*gas_properties(lines, prepared.has_mass)))
    findings.flag(COMPLEX_LINES, fits_badly(lines, spectrum))
    return findings, lines.emission


class Lines(Step):
    quantities = LINE_QUANTITIES
    flags = (LOG_OH_EXTRAPOLATED, SFR_UPPER_LIMIT, COMPLEX_LINES, LINE_FLUX_IN_INPUT_UNITS)
    failure_flag = LINES_FAILED

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return analysis.lines

    @classmethod
    def declared(cls, analysis: Analysis) -> tuple[Quantity, ...]:
        return (*cls.quantities, EMISSION) if analysis.saved_pixels else cls.quantities

    def measure_fit(self, fit: Fit) -> Findings:
        findings, emission = measure_lines(self.prepared, fit.model, fit.solution)
        findings.flag(LINE_FLUX_IN_INPUT_UNITS, self.spectrum.kind != "flux")
        if self.analysis.saved_pixels:
            findings.values["emission"] = padded(emission, self.analysis.saved_pixels)
        return findings

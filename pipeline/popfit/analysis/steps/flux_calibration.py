"""Signs that the spectrum's flux calibration is too far off for the model to absorb."""

import json

import numpy as np

from popfit.analysis.step import Analysis, Fit, Step
from popfit.fitting.problem import RestPixels
from popfit.measures.flux_calibration import colour_change, largest_step
from popfit.measures.lines import DETECTED
from popfit.schema.flags import FLUX_STEP, SLIT_LOSS
from popfit.schema.photometry import UNUSED_BANDS
from popfit.schema.quantity import Findings

_LEAST_STEP = 0.1  # the library's own faults reach 0.08, at the 4000 Å break
_LEAST_STEP_SNR = 6.0  # noise gives up to 4, at the best of many places
_LEAST_GAP_SNR = 4.0
_STRONG_LINE = 0.3  # of the continuum; such a line has a flux of its own, and tells nothing
# A galaxy's centre is seldom much bluer than the whole, but a small part of it may be far redder.
_MOST_JOINT = 0.3  # of a spectrum that stands for its whole galaxy
_MOST_BLUER = 0.4
_MOST_REDDER = 0.5
_SMALL_PART = 0.1


class FluxCalibration(Step):
    flags = (FLUX_STEP, SLIT_LOSS)
    needs_spectrum = True

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return not analysis.is_of_mocks

    def measure_fit(self, fit: Fit) -> Findings:
        findings = Findings()
        findings.flag(
            FLUX_STEP, any(self._has_step(fit, spectrum) for spectrum in self.prepared.problem.at_rest)
        )
        findings.flag(SLIT_LOSS, self._has_slit_loss(fit))
        return findings

    def _has_step(self, fit: Fit, spectrum: RestPixels) -> bool:
        pixels, flux, weight = spectrum
        continuum = fit.model.light(fit.solution, pixels, with_lines=False)
        lines = fit.model.narrow_lines(fit.solution, pixels)
        kept = (weight > 0) & (lines < _STRONG_LINE * continuum)
        wavelength = pixels.wavelength[kept]
        data, model = (((flux - lines) * weight)[kept], (continuum * weight)[kept])
        anywhere = largest_step(wavelength, data - model, model)
        model /= fit.model.instrument_factor(fit.solution.values, pixels)[kept]
        at_gaps = largest_step(wavelength, data - model, model, at_gaps=True)
        return any(
            abs(step.size) > _LEAST_STEP and step.snr > least
            for step, least in ((anywhere, _LEAST_STEP_SNR), (at_gaps, _LEAST_GAP_SNR))
        )

    def _has_slit_loss(self, fit: Fit) -> bool:
        """Compare the bands that the first spectrum spans with the model, as the spectrograph saw it."""
        if (photometry := self.prepared.photometry) is None:
            return False
        pixels = self.prepared.spectra[0].fitted
        bands = photometry.bands.without(json.loads(fit.row.values.get(UNUSED_BANDS.name, "[]")))
        seen = fit.model.predict(fit.solution, bands.observation)
        seen *= np.interp(
            photometry.pivots,
            pixels.wavelength,
            fit.model.instrument_factor(fit.solution.values, pixels),
            0,
            0,
        )
        snrs = bands.flux * bands.weight
        used = (snrs > DETECTED) & (seen > 0)
        change = colour_change(photometry.pivots[used], seen[used] / bands.flux[used], snrs[used])
        if fit.model.setup.is_joint:
            is_far = abs(change.size) > _MOST_JOINT
        else:
            is_too_red = change.size > _MOST_REDDER and photometry.fraction > _SMALL_PART
            is_far = is_too_red or change.size < -_MOST_BLUER
        return is_far and change.snr > DETECTED

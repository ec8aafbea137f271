"""The prepared spectrum and its models, for --save-model."""

import numpy as np

from popfit.analysis.step import Analysis, Fit, Step
from popfit.numerics.arrays import Floats
from popfit.schema.fits import SAVED_SPECTRA
from popfit.schema.quantity import Findings


def padded(values: Floats, size: int) -> Floats:
    return np.pad(values, (0, size - values.size), constant_values=np.nan)


class SavedSpectra(Step):
    quantities = SAVED_SPECTRA
    needs_stars = False

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return analysis.saved_pixels > 0

    def measure_spectrum(self) -> Findings:
        prepared = self.prepared
        arrays = {
            "rest_wavelength": prepared.wavelength,
            "rest_flux": prepared.flux,
            "rest_error": prepared.error,
        }
        return Findings({name: padded(values, self.analysis.saved_pixels) for name, values in arrays.items()})

    def measure_fit(self, fit: Fit) -> Findings:
        size = self.analysis.saved_pixels
        used = np.zeros(size, bool)
        used[np.delete(self.prepared.pixels, fit.solution.clipped)] = True
        spectra = {
            name: padded(self.prepared.predict(fit.model, fit.solution, with_lines=name == "model"), size)
            for name in ("model", "continuum")
        }
        return Findings(spectra | {"used": used})

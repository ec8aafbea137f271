"""The mass of the whole galaxy, from its magnitudes."""

from functools import cached_property

from popfit.analysis.step import Analysis, Fit, Step
from popfit.measures.aperture import Aperture, aperture_of
from popfit.schema.fits import APERTURE_FRACTION, BANDS_LEFT_OUT, MASS_STELLAR_TOTAL
from popfit.schema.flags import (
    APERTURE_EXCEEDS_TOTAL,
    BAND_LEFT_OUT,
    BANDS_DISAGREE,
    NO_BAND_COVERED,
    TOTAL_MASS_WITHOUT_COLOUR,
)
from popfit.schema.quantity import Findings


class TotalMass(Step):
    quantities = (MASS_STELLAR_TOTAL, APERTURE_FRACTION, BANDS_LEFT_OUT)
    flags = (
        APERTURE_EXCEEDS_TOTAL,
        TOTAL_MASS_WITHOUT_COLOUR,
        BAND_LEFT_OUT,
        BANDS_DISAGREE,
        NO_BAND_COVERED,
    )

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return not analysis.is_of_mocks

    @cached_property
    def _aperture(self) -> Aperture | None:
        return aperture_of(self.spectrum)

    def measure_spectrum(self) -> Findings:
        if self._aperture is None:
            return Findings()
        return Findings({"aperture_fraction": self._aperture.fraction}, list(self._aperture.flags))

    def measure_fit(self, fit: Fit) -> Findings:
        if self._aperture is None:
            return Findings()
        return Findings(
            {
                "mass_stellar_total": self._aperture.to_total * fit.row.values["mass_stellar"],
                "bands_left_out": "|".join(f"{band}: disagrees" for band in self._aperture.left_out),
            }
        )

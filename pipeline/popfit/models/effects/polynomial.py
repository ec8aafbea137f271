"""The factor exp(Σ c_k P_k) that absorbs errors of the flux calibration."""

import numpy as np
from numpy.polynomial.legendre import legvander

from popfit.models.parameters import Parameter, Range, Values
from popfit.models.parts import Effect, Setup, Source
from popfit.models.settings import FitSettings
from popfit.models.solution import Solution
from popfit.models.templates import TemplateGrid
from popfit.models.views import Pixels, View
from popfit.schema.fits import POLYNOMIAL, polynomial_of
from popfit.schema.flags import A_V_UNCONSTRAINED, POLYNOMIAL_LARGE
from popfit.schema.methods import Method
from popfit.schema.quantity import Findings, Quantity
from popfit.support.numerics.arrays import Arrays, Floats

_JOINT_PRIORS = (0.04, 0.015)  # of the tilt and the bend, once magnitudes hold the broad colour
_FAR = 3.0  # rms of the coefficients, in widths of the prior


def legendre_terms(wavelength: Floats, degree: int, ends: Range | None = None) -> Floats:
    """Evaluate P_1 to P_degree, each of unit rms between ``ends`` and constant beyond them."""
    low, high = ends or (wavelength[0], wavelength[-1])
    x = 2 * (np.clip(wavelength, low, high) - low) / (high - low) - 1
    terms = legvander(x, degree).T[1:]
    terms *= np.sqrt(2 * np.arange(1, degree + 1) + 1)[:, None]
    return np.ascontiguousarray(terms)


class Polynomial(Effect):
    """It is the spectrograph's fault, so only pixels see it, and each spectrum has its own."""

    name = "polynomial"
    quantities = (POLYNOMIAL,)
    flags = (A_V_UNCONSTRAINED, POLYNOMIAL_LARGE)
    is_instrumental = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        degree = setup.settings.polynomial
        self._prior = None
        if (width := setup.settings.polynomial_prior) is not None:
            self._prior = np.full(degree, width)
            if setup.is_joint:
                self._prior[:2] = np.maximum(_JOINT_PRIORS[:degree], width)
        self.parameters = tuple(
            Parameter(
                polynomial_of(number).name,
                prior=self._prior,
                size=degree,
                longest_step=0.5,
                prior_names=("flux_tilt", "flux_bend", *["flux_ripple"] * degree)[:degree],
            )
            for number in range(len(setup.decisions.spectra))
        )

    @classmethod
    def declared(cls, n_spectra: int) -> tuple[Quantity, ...]:
        return tuple(map(polynomial_of, range(max(n_spectra, 1))))

    @classmethod
    def is_on(cls, settings: FitSettings) -> bool:
        return settings.polynomial > 0

    @classmethod
    def coordinates(cls, grid: TemplateGrid) -> Arrays:
        return {"degree": np.arange(grid.settings.polynomial) + 1}

    def _ends(self, pixels: Pixels) -> Range:
        """It keeps its place on the detector, whatever the redshift."""
        decisions = self.setup.decisions
        stretch = (1 + decisions.redshift) / (1 + pixels.redshift)
        fitted = decisions.spectra[pixels.number]
        return fitted.low * stretch, fitted.high * stretch

    def _terms(self, pixels: Pixels) -> Floats:
        degree = self.setup.settings.polynomial
        ends = self._ends(pixels)
        return pixels.cached(
            ("legendre", degree, ends), lambda: legendre_terms(pixels.wavelength, degree, ends)
        )

    def factor(self, values: Values, view: View, source: Source) -> Floats | None:
        if not (isinstance(view, Pixels) and self.parameters):
            return None
        coefficients = values[self.parameters[view.number].name]
        return view.latest(
            "polynomial",
            (self._ends(view), coefficients.tobytes()),
            lambda: np.exp(np.einsum("k,kq->q", coefficients, self._terms(view))),
        )

    def log_derivatives(self, values: Values, view: View, source: Source) -> dict[str, Floats]:
        return {self.parameters[view.number].name: self._terms(view)} if isinstance(view, Pixels) else {}

    def describe(self, solution: Solution, pixels: Pixels | None) -> Findings:
        findings = Findings()
        for parameter in self.parameters:
            if self._prior is None:
                findings.flag(A_V_UNCONSTRAINED, self.setup.settings.av is None)
            else:
                rms = np.sqrt(np.mean(np.square(solution.values[parameter.name] / self._prior)))
                findings.flag(POLYNOMIAL_LARGE, rms > _FAR)
        return findings

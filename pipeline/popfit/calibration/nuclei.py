"""Active nuclei for a calibration's mocks, of more shapes than the model has."""

import numpy as np

from popfit.calibration.histories import log_uniform
from popfit.models.constants import FWHM_PER_SIGMA
from popfit.models.line_kernels import add_lines
from popfit.models.resampling import pixel_bounds
from popfit.models.sources.nucleus import CENTRES, COLUMN_OF, COLUMNS, PIVOT, SHARES, balmer_continuum
from popfit.schema.nucleus import IRON
from popfit.support.numerics.arrays import Floats

# Per unit of Hβ, about as in the composite of Vanden Berk et al. (2001).
_STRENGTHS = {
    "h_beta": 1,
    "h_gamma": 0.35,
    "mgii": 1.7,
    "heii_4686": 0.08,
    "hei_5876": 0.12,
    "siiv_1400": 1,
    "civ": 2.9,
}
_STRENGTHS |= {
    "heii_1640": 0.5,
    "ciii": 1.9,
    "oi_8446": 0.15,
    "hei_10830": 0.5,
    "pa_beta": 0.2,
    "pa_alpha": 0.25,
}
_SHARE_WITH_NUCLEUS = (0.02, 0.9)  # of the mocks that imitate a spectrum without one, and with


def draw_fraction(imitated: float, rng: np.random.Generator) -> float:
    """Draw the nucleus's share of the light, near that of the spectrum that a mock imitates."""
    if rng.random() > _SHARE_WITH_NUCLEUS[imitated > 0]:
        return 0.0
    centre = np.clip(imitated, 0.1, 0.9)
    odds = centre / (1 - centre) * np.exp(rng.normal(0, 1.0))
    return float(odds / (1 + odds))


def draw_nucleus(wavelength: Floats, rng: np.random.Generator) -> Floats:
    """Draw a spectrum whose power law is 1 at the pivot."""
    along = np.log(wavelength / PIVOT)
    power_law = np.exp(
        rng.normal(-1.5, 0.45) * along + max(rng.uniform(-0.3, 0.3), 0) * along.clip(0, 1) ** 2
    )
    h_alpha = log_uniform(rng, 150, 800) * np.interp(6563, wavelength, power_law)
    iron = max(rng.uniform(-0.4, 0.8), 0)
    strengths = _STRENGTHS | {name: iron * (2 if lines[0] < 3000 else 0.6) for name, lines in IRON.items()}
    fluxes = np.array([strengths.get(name, 0.0) for name in COLUMNS]) * 10 ** rng.normal(
        0, 0.12, len(COLUMNS)
    )
    fluxes *= h_alpha / rng.uniform(2.8, 4.5)
    fluxes[COLUMNS.index("h_alpha")] = h_alpha
    sigma = log_uniform(rng, 1500, 9000) / FWHM_PER_SIGMA
    in_wings = max(rng.uniform(-0.5, 0.5), 0)
    light = (power_law + iron * rng.uniform(0.3, 1) * balmer_continuum(wavelength))[None]
    for share, width in ((1 - in_wings, sigma), (in_wings, min(sigma * rng.uniform(1.8, 3), 6000))):
        variances = np.full(CENTRES.size, width**2)
        add_lines(
            *pixel_bounds(wavelength),
            CENTRES,
            variances,
            rng.normal(0, 0.15 * sigma),
            share * fluxes[COLUMN_OF] * SHARES,
            light,
        )
    return light[0]

"""What a user can know of a fit, and a calibration may therefore learn from."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from popfit.fitting.problem import Solution
from popfit.fitting.properties import solution_properties
from popfit.models.dust import dust_rate
from popfit.models.photometry import PHOTOMETRY_RANGE, SDSS_BANDS, band_weights, magnitude
from popfit.models.templates import TemplateGrid
from popfit.numerics.arrays import Floats

_FITTED = {
    "log_age_mass": 0.1,
    "log_age_light": 0.1,
    "log_z_mass": 0.05,
    "log_z_light": 0.05,
    "a_v": 0.1,
    "sigma_v": 30.0,
}
_LOG_AGES = (7.2, 8.3, 9.1, 9.7)

# Each feature, and how far beyond the range of the training mocks it may lie without a flag.
FEATURES = {
    "log_snr_per_angstrom": 0.05,
    "log_wavelength_min": 0.02,
    "log_wavelength_max": 0.02,
    "share_of_range_fitted": 0.12,
    "resolution_above_library": 30.0,
    **dict.fromkeys(("u_g", "g_r", "r_i", "i_z"), 0.05),
    "log_mass_to_light": 0.1,
    **_FITTED,
    **{f"light_below_log_age_{age}": 0.1 for age in _LOG_AGES},
}

RECORDED = ("wavelength_min", "wavelength_max", "pixel_width", "snr_pixel", "resolution")  # of the spectrum


@lru_cache(maxsize=4)
def _photometry(grid: TemplateGrid) -> tuple[slice, Floats, Floats]:
    span = grid.library.span(*PHOTOMETRY_RANGE)
    wavelength = grid.library.wavelength[span]
    return (
        span,
        np.array([band_weights(wavelength, band) for band in SDSS_BANDS]),
        dust_rate(grid.settings.dust, wavelength),
    )


def describe_fit(
    solution: Solution, grid: TemplateGrid, record: Mapping[str, float], n_pixels: int
) -> Floats:
    """In the order of ``FEATURES``. Colours are the model's, which neither masks nor the range disturb."""
    span, bands, rate = _photometry(grid)
    shares = solution.masses / solution.masses.sum()
    magnitudes = magnitude(
        bands @ (grid.combine(solution.cells, shares, span) * np.exp(-solution.a_v * rate))
    )
    light = shares * grid.r_band_light.flat[solution.cells]
    log_age = np.log10(grid.ages[solution.cells % grid.shape[1]])
    low, high, width = (record[name] for name in ("wavelength_min", "wavelength_max", "pixel_width"))
    fitted = solution_properties(solution, grid)
    return np.array(
        [
            math.log10(max(record["snr_pixel"], 0.01) / math.sqrt(width)),
            math.log10(low),
            math.log10(high),
            n_pixels * width / (high - low + width),
            max(record["resolution"] - float(grid.library.resolution_kms(np.array((low + high) / 2))), 0),
            *np.nan_to_num(-np.diff(magnitudes)),  # MILES has no z band
            -math.log10(light.sum()),
            *(fitted[name] for name in _FITTED),
            # A soft edge, or a feature would jump when a component moves to the next age.
            *(light @ (1 - np.tanh((log_age - edge) / 0.2)) / (2 * light.sum()) for edge in _LOG_AGES),
        ]
    )

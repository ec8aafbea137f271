"""What a user can know of a fit, and a calibration may therefore learn from."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from popfit.models.library import Library
from popfit.models.model import Model
from popfit.models.observations import LibraryPixels
from popfit.models.photometry import PHOTOMETRY_RANGE, SDSS_BANDS, band_weights, magnitude
from popfit.models.solution import STARS, Solution
from popfit.numerics.arrays import Floats

_FITTED = {
    "log_age_mass": 0.1,
    "log_age_light": 0.1,
    "log_z_mass": 0.05,
    "log_z_light": 0.05,
    "a_v": 0.1,
    "sigma_v": 30.0,
}
_COLOURS = ("u_g", "g_r", "r_i", "i_z")
_LOG_AGES = (7.2, 8.3, 9.1, 9.7)

# Each feature, and how far beyond the range of the training mocks it may lie without a flag.
FEATURES = {
    "log_snr_per_angstrom": 0.05,
    "log_wavelength_min": 0.02,
    "log_wavelength_max": 0.02,
    "share_of_range_fitted": 0.12,
    "resolution_above_library": 30.0,
    **dict.fromkeys(_COLOURS, 0.05),
    "log_mass_to_light": 0.1,
    **_FITTED,
    **{f"light_below_log_age_{age}": 0.1 for age in _LOG_AGES},
}

# Of the spectrum, as a store has them.
RECORDED = ("wavelength_min", "wavelength_max", "pixel_width", "snr_pixel", "resolution", "redshift")


@lru_cache(maxsize=4)
def _photometry(library: Library) -> tuple[LibraryPixels, Floats]:
    pixels = LibraryPixels.between(library, *PHOTOMETRY_RANGE)
    return pixels, np.array([band_weights(pixels.wavelength, band) for band in SDSS_BANDS])


def describe_fit(model: Model, solution: Solution, row: Mapping[str, Any]) -> dict[str, float]:
    """Compute every feature. Colours are the model's, which neither masks nor the range disturb."""
    grid = model.setup.grid
    pixels, bands = _photometry(grid.library)
    mass = solution.masses.sum()
    magnitudes = magnitude(bands @ model.light_of(STARS, solution, pixels) / mass)
    colours = np.nan_to_num(-np.diff(magnitudes))  # MILES has no z band
    light = solution.masses / mass * grid.r_band_light.flat[solution.cells]
    log_age = np.log10(grid.ages[solution.cells % grid.shape[1]])
    low = row["wavelength_min"]
    high = row["wavelength_max"]
    width = row["pixel_width"]
    library_resolution = float(grid.library.resolution_kms(np.array((low + high) / 2)))
    return {
        "log_snr_per_angstrom": math.log10(max(row["snr_pixel"], 0.01) / math.sqrt(width)),
        "log_wavelength_min": math.log10(low),
        "log_wavelength_max": math.log10(high),
        "share_of_range_fitted": row["n_pixels"] * width / (high - low + width),
        "resolution_above_library": max(row["resolution"] - library_resolution, 0),
        **dict(zip(_COLOURS, colours, strict=True)),
        "log_mass_to_light": -math.log10(light.sum()),
        **{name: row[name] for name in _FITTED},
        # A soft edge, or a feature would jump when a component moves to the next age.
        **{
            f"light_below_log_age_{edge}": light @ (1 - np.tanh((log_age - edge) / 0.2)) / (2 * light.sum())
            for edge in _LOG_AGES
        },
    }

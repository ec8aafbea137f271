"""What a user can know of a fit, and a calibration may therefore learn from."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from popfit.measures.nucleus import agn_fraction, broad_luminosity, covered_lines
from popfit.models.history import history_properties
from popfit.models.library import Library
from popfit.models.model import Model
from popfit.models.photometry import PHOTOMETRY_RANGE, SDSS_BANDS, band_weights, magnitude
from popfit.models.settings import FitSettings
from popfit.models.solution import STARS, Solution
from popfit.models.sources.gas import COLUMNS, NebularLines
from popfit.models.views import LibraryPixels
from popfit.support.numerics.arrays import Floats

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
BASIC_FEATURES = {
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
_HISTORY = {
    "log_universe_age": 0.03,
    "log_age_50": 0.1,
    "log_age_90": 0.2,
    "log_ssfr_10": 0.3,
    "log_ssfr_100": 0.3,
}
_RATIOS = ("nii_6583", "oiii_5007", "oii_3729", "sii_6716")
_GAS = {
    "birth_cloud_dust": 0.6,
    "log_ew_hydrogen": 0.3,
    **{f"log_{name}_per_hydrogen": 0.3 for name in _RATIOS},
}
_BANDS = {"log_band_snr": 0.15, "log_bluest": 0.08, "log_reddest": 0.08, "dust_slope": 0.15, "tilt": 0.03}
_NUCLEUS = {"agn_fraction": 0.08, "log_ew_broad": 0.3}
FEATURES = BASIC_FEATURES | _HISTORY | _GAS | _BANDS | _NUCLEUS
LEAST_SSFR = 1e-12  # per yr; added before any logarithm, since a rate may be 0 and no spectrum shows less

# Of the spectrum, as a store has them.
RECORDED = ("wavelength_min", "wavelength_max", "pixel_width", "snr_pixel", "resolution", "redshift")


@lru_cache(maxsize=4)
def _photometry(library: Library) -> tuple[LibraryPixels, Floats]:
    pixels = LibraryPixels.between(library, *PHOTOMETRY_RANGE)
    return pixels, np.array([band_weights(pixels.wavelength, band) for band in SDSS_BANDS])


def colour_u_r(library: Library, spectrum: Floats) -> float:
    pixels, bands = _photometry(library)
    u, _, r = magnitude(bands[:3] @ spectrum[pixels.span])
    return float(u - r)


def features_for(settings: FitSettings) -> tuple[str, ...]:
    return (
        *BASIC_FEATURES,
        *(() if settings.named_model.is_calibrated_on_atlas else _HISTORY),
        *(_GAS if settings.nebular else ()),
        *(_BANDS if settings.photometry != "total" else ()),
        *(_NUCLEUS if settings.agn != "off" else ()),
    )


def _of_history(model: Model, solution: Solution) -> dict[str, float]:
    grid = model.setup.grid
    mass = np.bincount(grid.attributes.age_bin[solution.cells], solution.masses, grid.ages.size)
    history = history_properties(mass / mass.sum(), model.stars.age_edges)
    return history | {
        "log_universe_age": math.log10(model.stars.age_edges[-1]),
        **{f"log_ssfr_{myr}": math.log10(history[f"sfr_{myr}"] + LEAST_SSFR) for myr in (10, 100)},
    }


def _of_gas(model: Model, solution: Solution) -> dict[str, float]:
    if NebularLines.name not in solution.mixes:
        return {}
    lines = dict(zip(COLUMNS, solution.mixes[NebularLines.name].dense(len(COLUMNS)), strict=True))
    one_angstrom = solution.masses @ model.setup.grid.light_at_h_alpha.flat[solution.cells]
    hydrogen = lines[COLUMNS[0]] + lines[COLUMNS[1]] + one_angstrom
    return {
        "birth_cloud_dust": solution.values["birth_cloud_dust"],
        "log_ew_hydrogen": math.log10(hydrogen / one_angstrom),
        **{f"log_{name}_per_hydrogen": math.log10(lines[name] / hydrogen + 0.01) for name in _RATIOS},
    }


def _of_nucleus(model: Model, solution: Solution) -> dict[str, float]:
    if not model.setup.has_nucleus:
        return dict.fromkeys(_NUCLEUS, 0.0)
    one_angstrom = solution.masses @ model.setup.grid.light_at_h_alpha.flat[solution.cells]
    broad = sum(broad_luminosity(model, solution, line) for line in covered_lines(model)[:1])
    return {
        "agn_fraction": agn_fraction(model, solution),
        "log_ew_broad": math.log10(1 + broad / one_angstrom),
    }


def _of_bands(model: Model, solution: Solution, row: Mapping[str, Any]) -> dict[str, float]:
    """Each is 0 without a joint fit."""
    if not model.setup.is_joint:
        return dict.fromkeys(_BANDS, 0.0)
    return {
        "log_band_snr": math.log10(1 + row["band_snr"]),
        "log_bluest": min(math.log10(row["band_wavelength_min"] / row["wavelength_min"]), 0),
        "log_reddest": max(math.log10(row["band_wavelength_max"] / row["wavelength_max"]), 0),
        "dust_slope": solution.values["dust_slope"],
        "tilt": solution.values.get("polynomial", [0.0])[0],
    }


def describe_fit(model: Model, solution: Solution, row: Mapping[str, Any]) -> dict[str, float]:
    """Compute every feature. Colours are the model's, which neither masks nor the range disturb."""
    grid = model.setup.grid
    pixels, bands = _photometry(grid.library)
    mass = solution.masses.sum()
    magnitudes = magnitude(bands @ model.light_of(STARS, solution, pixels) / mass)
    colours = np.nan_to_num(-np.diff(magnitudes))  # MILES has no z band
    light = solution.masses / mass * grid.r_band_light.flat[solution.cells]
    log_age = np.log10(grid.attributes.age[solution.cells])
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
        **_of_history(model, solution),
        **_of_gas(model, solution),
        **_of_nucleus(model, solution),
        **_of_bands(model, solution, row),
    }

"""Mock galaxies of every kind, with their gas, for calibrating a model that has an age limit or priors.

They are made unlike that model on purpose: in finer bins of age, between its metallicities, with other
dust laws, and with a photoionisation code's own lines.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from popfit.calibration.histories import draw_history, log_uniform
from popfit.calibration.nuclei import draw_nucleus
from popfit.calibration.settings import Systematics
from popfit.models.dust import bump_profile, dust_rate
from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.history import history_properties
from popfit.models.library import Library
from popfit.models.photometry import band_weights
from popfit.models.properties import population_properties
from popfit.models.sources.nucleus import PIVOT
from popfit.models.tracks import track_shares
from popfit.support.numerics.arrays import Floats
from popfit.support.numerics.products import row_products

_EDGES_YR = 10 ** np.r_[np.arange(6.2, 8, 0.2), np.arange(8, 10.14, 0.06)]
_OLDEST_YR = 1.4e10
_QUIESCENT = 0.15  # specific rate times the age of the universe
_LOG_Z_RANGE = (-1.7, 0.4)
_DUSTIEST = 4.0
_SHARE_ACTIVE = 0.08
_HYDROGEN_LINES = 38  # that the grids list first
# Per unit of Hα, the other lines of gas that old stars or a nucleus ionise.
_HARD_LINES = {
    3726.03: 0.6,
    3728.81: 0.6,
    4958.91: 0.3,
    5006.84: 0.9,
    6300.3: 0.15,
    6548.05: 0.37,
    6583.45: 1.1,
}
_HARD_LINES |= {6716.44: 0.4, 6730.82: 0.35}


class MockGalaxy(NamedTuple):
    """Of one solar mass formed, behind its dust."""

    continuum: Floats  # on the library's pixels
    line_wavelength: Floats
    line_luminosity: Floats
    sigma_gas: float
    truth: dict[str, float]


@lru_cache(maxsize=2)
def _populations(library: Library) -> tuple[Library, Floats]:
    """Bin the library finely, and give the r-band light of each bin."""
    binned = library.binned(np.flatnonzero(library.ages <= _OLDEST_YR), _EDGES_YR)
    weights = band_weights(library.wavelength, "r")[None]
    return binned, np.array([row_products(track, weights)[:, 0] for track in binned.flux])


def _metallicity(formed_before: Floats, is_quiescent: bool, rng: np.random.Generator) -> Floats:
    """Draw log Z for each age. Half of the galaxies enrich as their mass grows."""
    if rng.random() < (0.1 if is_quiescent else 0.45):
        mean = rng.uniform(_LOG_Z_RANGE[0], 0.1)
    else:
        mean = rng.normal(0.0, 0.2) if is_quiescent else rng.normal(-0.15, 0.25)
    return np.clip(mean + max(rng.uniform(-0.6, 0.6), 0) * (formed_before - 0.5), *_LOG_Z_RANGE)


def _dust_rate(law: str, wavelength: Floats, slope: float, bump: float) -> Floats:
    """Tilt a law, and add a bump at 2175 Å, in the form of Noll et al. (2009)."""
    return (dust_rate(law, wavelength) + bump * bump_profile(wavelength)) * (wavelength / 5500) ** slope


def _gas(
    library: Library,
    mass: Floats,
    log_z: float,
    old_light: float,
    strength: float,
    has_nucleus: bool,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """Return the dust-free continuum, and the wavelengths and luminosities of the lines."""
    if library.read_gas is None:  # a fit then masks the lines
        return np.zeros(library.wavelength.size), np.empty(0), np.empty(0)
    grids = library.read_gas()
    by_age = grids.age_weights(library.age_edges)
    log_u = rng.uniform(-3.5, -1.7)
    by_u = np.array([np.interp(log_u, grids.log_u, node) for node in np.eye(grids.log_u.size)])
    per_mass = np.einsum("u,zual->zal", by_u, grids.lines)
    made = grids.metallicity_weights(library.metallicities) @ per_mass[:, :, grids.h_alpha_column]
    h_alpha = np.sum(mass @ by_age * made) * strength * rng.uniform(0.65, 1.05)
    by_z = track_shares(grids.metallicities, np.array([log_z + rng.normal(0.05, 0.2)]))[:, 0]
    ratios = by_z @ per_mass[:, 2]
    ratios /= ratios[grids.h_alpha_column]
    is_metal = np.arange(ratios.size) >= _HYDROGEN_LINES
    lines = h_alpha * ratios * 10 ** (is_metal * rng.normal(0, 0.12))
    hard = old_light * (
        log_uniform(rng, 2, 40)
        if rng.random() < (0.6 if has_nucleus else _SHARE_ACTIVE)
        else max(rng.uniform(-1.5, 2), 0)
    )
    lines += hard * ratios * ~is_metal
    for wavelength, ratio in _HARD_LINES.items():
        lines[np.abs(grids.line_wavelength - wavelength).argmin()] += hard * ratio
    is_seen = grids.line_wavelength > 1300  # Lyα seldom escapes whole
    return (h_alpha + hard) * (by_z @ grids.continuum), grids.line_wavelength[is_seen], lines[is_seen]


def draw_galaxy(
    library: Library,
    law: str,
    universe_yr: float,
    systematics: Systematics | None,
    rng: np.random.Generator,
    agn_fraction: float = 0.0,
) -> MockGalaxy:
    """Without ``systematics``, its dust follows ``law`` exactly."""
    library, r_band_light = _populations(library)
    edges, shares = draw_history(min(universe_yr, library.age_edges[-1]), rng)
    younger = np.interp(library.age_edges, edges, np.r_[0, np.cumsum(shares)])
    history = history_properties(shares, edges)
    is_quiescent = history["sfr_100"] * universe_yr < _QUIESCENT
    log_z = _metallicity(1 - (younger[1:] + younger[:-1]) / 2, is_quiescent, rng)
    mass = track_shares(library.metallicities, log_z) * np.diff(younger)
    truth = population_properties(
        mass.ravel(),
        r_band_light.ravel(),
        library.surviving.ravel(),
        np.tile(np.log10(library.ages), len(mass)),
        np.repeat(np.log10(library.metallicities), library.ages.size),
    )

    is_young = library.ages < BIRTH_CLOUD_YR
    used = np.flatnonzero(mass.any(axis=1))
    by_youth = np.array([is_young, ~is_young])
    young, old = np.sum(
        [(mass[track] * by_youth).astype(np.float32) @ library.flux[track] for track in used], axis=0
    )
    old_light = float(np.interp(6600, library.wavelength, old))
    strength = systematics.line_strength if systematics else 1.0
    glow, line_wavelength, lines = _gas(library, mass, log_z[0], old_light, strength, agn_fraction > 0, rng)

    a_v = min(rng.exponential(0.25) if is_quiescent else rng.gamma(1.4, 0.5), _DUSTIEST)
    in_clouds = a_v * rng.uniform(1.0, 2.6)
    spread = systematics.dust_spread if systematics else 0.0
    slope = rng.normal(-0.3, 0.7) * spread
    bump = max(rng.uniform(-1, 2), 0) * spread
    rate = _dust_rate(law, library.wavelength, slope, bump)
    sigma = log_uniform(rng, 70 if is_quiescent else 30, 330 if is_quiescent else 220)
    continuum = old * np.exp(-a_v * rate) + (young + glow) * np.exp(-in_clouds * rate)
    if agn_fraction:
        host = continuum[library.span(0.995 * PIVOT, 1.005 * PIVOT)].mean()
        continuum += host * agn_fraction / (1 - agn_fraction) * draw_nucleus(library.wavelength, rng)
    return MockGalaxy(
        continuum=continuum,
        line_wavelength=line_wavelength,
        line_luminosity=lines * np.exp(-in_clouds * _dust_rate(law, line_wavelength, slope, bump)),
        sigma_gas=sigma * log_uniform(rng, 0.6, 1.3),
        truth={name: float(value) for name, value in truth.items()}
        | history
        | {"a_v": a_v, "sigma_v": sigma},
    )

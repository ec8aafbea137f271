"""What real galaxies and spectra have, and the atlas lacks."""

import numpy as np

from popfit.calibration.settings import Systematics
from popfit.measures.gas import LOG_H_ALPHA_PER_SFR
from popfit.models.constants import SOLAR_LUMINOSITY_ERG_S, SPEED_OF_LIGHT_KMS
from popfit.models.effects.polynomial import legendre_terms
from popfit.schema.lines import ALL_LINES
from popfit.support.numerics.arrays import Arrays, Floats
from popfit.synthesis.galaxies import TILE
from popfit.synthesis.history import HISTORIES, age_bin_edges, rising_history
from popfit.synthesis.priors import draw_parameters
from popfit.synthesis.settings import AtlasSettings
from popfit.synthesis.spectra import Synthesiser

_GALAXY_STREAM = 7
_FLUX_STREAM = 8
_SLOPES = (0.4, 1.8)
_RISING_SHARE = 0.15  # of the other histories
_EARLY_START = 0.7  # of the oldest age that the prior allows
_SLOWEST = 0.05
_FASTEST = 2.0  # rates of decline, per Gyr
_NODES_GYR = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 2.0, 4.0, 7.0, 13.7])
_WANDER_DEX = 0.3  # from one node to the next, as in the continuity prior of Leja et al. (2019)
_FIRST_METALS = 0.3
_ENRICHMENT_GYR = 1.5
_RIPPLE_DEGREES = np.arange(2, 11)
_TAILS = 4  # degrees of freedom; a few observations are far worse than the rest
_IONISING_GYR = 0.01
_STRONG = ("oii_372", "oiii_4959", "oiii_5007", "nii_", "sii_67", "h_", "h8", "h9", "h10", "h11", "h12")
_EMISSION = {line.wavelength: line.per_h_alpha for line in ALL_LINES if line.name.startswith(_STRONG)}


def _wandering_history(start: Floats, ages_yr: Floats, rng: np.random.Generator) -> Floats:
    """A decline at any rate, about which the logarithm of the rate takes a random walk."""
    edges = np.minimum(age_bin_edges(ages_yr), start[:, None])
    rate = np.exp(rng.uniform(np.log(_SLOWEST), np.log(_FASTEST), (start.size, 1)))
    walk = np.cumsum(rng.normal(0, _WANDER_DEX, (start.size, _NODES_GYR.size)), axis=1)
    wander = np.array([np.interp(np.log(ages_yr / 1e9), np.log(_NODES_GYR), steps) for steps in walk])
    mass = np.diff(np.exp(-rate * (start[:, None] - edges)), axis=1) * 10**wander
    return mass / mass.sum(axis=1, keepdims=True)


def real_tile(
    synthesiser: Synthesiser, settings: AtlasSettings, systematics: Systematics, first: int
) -> Arrays:
    """A tile of the atlas, with dust of varied slope and some other histories."""
    ages = synthesiser.library.ages
    rng = np.random.default_rng([settings.seed, _GALAXY_STREAM, first])
    parameters = draw_parameters(settings.priors, settings.seed, first, first + TILE)
    slope = np.clip(rng.normal(1, systematics.dust_spread, TILE), *_SLOPES)
    start = settings.priors.t_form[1] * rng.uniform(_EARLY_START, 1, TILE)
    kind = rng.random((TILE, 1))
    history = np.where(
        kind < systematics.other_histories,
        _wandering_history(start, ages, rng),
        HISTORIES[settings.history](parameters, ages),
    )
    history = np.where(
        kind < _RISING_SHARE * systematics.other_histories, rising_history(parameters, ages), history
    )
    enriched = 1 - (1 - _FIRST_METALS) * np.exp(-np.maximum(start[:, None] - ages / 1e9, 0) / _ENRICHMENT_GYR)
    metallicity = parameters["metallicity_true"][:, None] * np.where(
        kind < systematics.other_histories / 2, enriched, 1
    )
    galaxies = synthesiser.galaxies(
        history, metallicity, parameters["tau_v"], parameters["mu"], parameters["sigma_v_true"], slope
    )
    edges = age_bin_edges(ages)
    young = max(int(edges.searchsorted(_IONISING_GYR)), 1)
    sfr = history[:, :young].sum(axis=1) / (1e9 * edges[young])
    h_alpha = systematics.line_strength * sfr * 10**LOG_H_ALPHA_PER_SFR / SOLAR_LUMINOSITY_ERG_S
    return parameters | galaxies | {"dust_slope": slope, "h_alpha": h_alpha}


def emission_lines(galaxies: Arrays, wavelength: Floats) -> Floats:
    """Behind the dust of the birth clouds, and as wide as the stars' lines."""
    total = np.zeros((galaxies["h_alpha"].size, wavelength.size))
    for centre, share in _EMISSION.items():
        near = np.abs(wavelength - centre) < 60
        width = np.hypot(centre * galaxies["sigma_v_true"][:, None] / SPEED_OF_LIGHT_KMS, 1.0)
        flux = (
            share
            * galaxies["h_alpha"]
            * np.exp(-galaxies["tau_v"] * (centre / 5500) ** -galaxies["dust_slope"])
        )
        total[:, near] += (
            flux[:, None]
            * np.exp(-0.5 * ((wavelength[near] - centre) / width) ** 2)
            / (np.sqrt(2 * np.pi) * width)
        )
    return total


def flux_error(wavelength: Floats, systematics: Systematics, seed: int, index: int) -> Floats:
    """The factor by which one mock is miscalibrated."""
    ripples = 1 / (_RIPPLE_DEGREES - 1)
    sizes = np.r_[
        systematics.flux_scale,
        systematics.flux_tilt,
        systematics.flux_ripple * ripples / np.linalg.norm(ripples),
    ]
    draws = np.random.default_rng([seed, _FLUX_STREAM, index]).standard_t(_TAILS, sizes.size)
    grey, *others = sizes * draws.clip(-8, 8) * np.sqrt(1 - 2 / _TAILS)
    return np.exp(grey + np.array(others) @ legendre_terms(wavelength, len(others)))

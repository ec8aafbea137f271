"""What a source without a spectrum is and where it lies, if it has no redshift or an uncertain one."""

import math
import zlib

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax

from popfit.analysis.bands import can_have_dust_emission, given_fluxes, in_hot_dust
from popfit.analysis.found_redshift import FoundRedshift
from popfit.analysis.observed import Observed
from popfit.analysis.prepare import LEAST_DETECTION, UNDETECTED
from popfit.analysis.step import Analysis
from popfit.errors import SpectrumError
from popfit.fitting.redshift.candidates import LogPrior
from popfit.models.band_errors import band_errors
from popfit.models.decisions import BandUse, Decisions
from popfit.models.distributions import Prior
from popfit.models.dust_grids import DUST_SHINES
from popfit.models.galaxy import Galaxy
from popfit.models.model import Model
from popfit.models.parts import Setup
from popfit.models.posterior_model import PosteriorModel
from popfit.models.priors import REDSHIFT_LIMITS, chosen_priors
from popfit.sampling.band_posterior import BandData
from popfit.sampling.band_tables import NODES
from popfit.sampling.photometric_redshift import SCAN_STEP, SCANNED, RedshiftModes, RedshiftSearch
from popfit.sampling.point_sources import point_source_odds
from popfit.sampling.posterior import Draws
from popfit.sampling.thinning import FEWEST
from popfit.schema.flags import CLASS_QSO, CLASS_STAR, NOT_CONVERGED, REDSHIFT_DOUBTFUL
from popfit.schema.quantity import Findings
from popfit.schema.redshift import GALAXY, QUASAR, STAR
from popfit.support.numerics.arrays import Floats, Mask

TRIAL_REDSHIFTS = np.expm1((NODES[1:] + NODES[:-1]) / 2)
_STREAM = 7
_FEWEST_BANDS = 3
_NEGLIGIBLE_ERROR = 0.001  # of a given redshift, over 1 + z
_MATTERS = 0.1  # the probability of another redshift or class
_FAR = 0.1  # in ln(1 + z)
LEAST_BAND_ODDS = math.log(1e-4)  # against a solution of the spectrum, since the bands may be wrong
_RAMP = 41  # nodes, over which a band's error passes from one floor to another


def is_redshift_open(galaxy: Galaxy) -> bool:
    is_uncertain = (
        galaxy.redshift_error > _NEGLIGIBLE_ERROR * (1 + galaxy.redshift) and not galaxy.distance_mpc
    )
    return galaxy.redshift_range is not None or is_uncertain


def _band_data(observed: Observed, has_dust_emission: bool, is_left_out: Mask) -> BandData:
    """They are as they would be without any lens."""
    flux, stated = (one / observed.galaxy.magnification for one in given_fluxes(observed))
    flux[is_left_out] = np.nan
    pivots = np.array([curve.pivot for curve in observed.filters.filters.values()]) / np.exp(NODES)[:, None]
    errors = band_errors(flux, stated, pivots, sets_redshift=observed.galaxy.redshift_range is not None)
    if not has_dust_emission:  # the model then says next to nothing there
        errors = np.where(pivots > DUST_SHINES, np.hypot(errors, flux), errors)
    weights = uniform_filter1d(np.nan_to_num(1 / errors), _RAMP, axis=0, mode="nearest")
    return BandData(observed.filters, np.nan_to_num(flux), np.ascontiguousarray(weights * np.isfinite(flux)))


def _prior(galaxy: Galaxy, posterior: PosteriorModel) -> tuple[Prior, float]:
    """Give that of the redshift, and the power of the numbers of galaxies in it."""
    if galaxy.redshift_range is None:
        reach = 6 * galaxy.redshift_error
        prior = Prior(
            "normal", galaxy.redshift - reach, galaxy.redshift + reach, galaxy.redshift, galaxy.redshift_error
        )
        return prior.within(*REDSHIFT_LIMITS), 0.0
    return posterior.prior_of("redshift").within(*galaxy.redshift_range), posterior.prior_of(
        "galaxy_counts"
    ).summary[0]


def _check(analysis: Analysis, observed: Observed) -> None:
    grid = analysis.grid
    if grid.settings.history_prior is None or not grid.spans_all_starlight:
        raise SpectrumError(
            "it has no redshift, or an uncertain one; to fit the redshift, use popfit survey "
            "(or --history-prior) with a library that covers 912 Å to 6 µm, such as the default"
        )
    if observed.galaxy.distance_mpc:
        raise SpectrumError("it has a distance, so it needs a redshift too; give 0 for a nearby galaxy")
    flux, stated = given_fluxes(observed)
    if not (flux > LEAST_DETECTION * np.nan_to_num(stated)).any():
        raise SpectrumError(UNDETECTED)
    if observed.galaxy.redshift_range and (count := np.isfinite(flux).sum()) < _FEWEST_BANDS:
        raise SpectrumError(
            f"it has no redshift, and {count} bands are too few to find one; "
            f"give its redshift, or at least {_FEWEST_BANDS} bands"
        )


def _of_quasar(shares: Floats) -> RedshiftModes:
    edges = np.r_[NODES[SCANNED] - SCAN_STEP / 2, NODES[SCANNED[-1]] + SCAN_STEP / 2]
    below = np.r_[0, shares.cumsum()]
    low, median, high = np.expm1(np.interp([0.16, 0.5, 0.84], below, edges))
    density = np.diff(np.interp(NODES, edges, below)) / np.diff(np.expm1(NODES))
    return RedshiftModes(np.ones(1), np.array([median]), density, np.array([low, high]))


def _described(modes: RedshiftModes, object_class: str) -> Findings:
    findings = Findings(
        dict(zip(("redshift_low68", "redshift_high68"), modes.interval.tolist(), strict=True))
    )
    findings.values |= {"p_z": modes.density, "object_class": object_class}
    findings.values["redshift_second"] = modes.redshifts[1] if modes.redshifts.size > 1 else math.nan
    if modes.weights.size > 1:
        findings.values["redshift_evidence"] = math.log(modes.weights[0] / modes.weights[1])
    is_far = np.abs(np.log1p(modes.redshifts) - math.log1p(modes.redshifts[0])) > _FAR
    findings.flag(REDSHIFT_DOUBTFUL, modes.weights[is_far].sum() > _MATTERS)
    return findings


def _free_model(analysis: Analysis, pivots: Floats) -> PosteriorModel:
    grid, sampling = analysis.grid, analysis.sampling
    has_dust = can_have_dust_emission(grid) and bool(
        grid.settings.dust_emission == "on" or pivots.max() > DUST_SHINES
    )
    decisions = Decisions(
        band_use=BandUse.ALONE, band_range=(0, math.inf), has_dust_emission=has_dust, is_redshift_sampled=True
    )
    priors = sampling.priors if sampling else chosen_priors(grid.settings, {})
    return PosteriorModel(Model(Setup(grid, analysis.parts, decisions), grid.settings.fitters[0]), priors)


def band_prior(analysis: Analysis, observed: Observed) -> LogPrior | None:
    """Give what the bands say of each class and redshift, for the search in a spectrum."""
    try:
        _check(analysis, observed)
    except SpectrumError:
        return None
    assert analysis.point_sources
    pivots = np.array([curve.pivot for curve in observed.filters.filters.values()])
    posterior = _free_model(analysis, pivots)
    data = _band_data(observed, posterior.has_dust_emission, np.zeros(pivots.size, bool))
    odds = point_source_odds(analysis.point_sources(), data)
    by_class = {
        GALAXY: RedshiftSearch(posterior, data, Prior("uniform", *REDSHIFT_LIMITS), 1.0).scanned.log_density,
        QUASAR: odds.quasar + np.log(odds.quasar_shares.clip(1e-300) / SCAN_STEP),
        STAR: np.full(SCANNED.size, odds.star),
    }
    most = max(own.max() for own in by_class.values())
    return lambda name, stretch: np.interp(
        stretch, NODES[SCANNED], (by_class[name] - most).clip(LEAST_BAND_ODDS)
    )


def find_redshift(analysis: Analysis, observed: Observed) -> FoundRedshift:
    """The posterior is sampled now, since its median is the redshift of the best fit."""
    found = _found(analysis, observed)
    found.findings.values["redshift_given"] = observed.galaxy.redshift
    return found._replace(is_fitted=found.findings.values["object_class"] == GALAXY)


def _found(analysis: Analysis, observed: Observed) -> FoundRedshift:
    _check(analysis, observed)
    grid, sampling, galaxy = analysis.grid, analysis.sampling, observed.galaxy
    pivots = np.array([curve.pivot for curve in observed.filters.filters.values()])
    posterior = _free_model(analysis, pivots)
    has_dust = posterior.has_dust_emission
    prior, power = _prior(galaxy, posterior)
    if prior.is_fixed:
        return FoundRedshift(prior.low, Findings({"object_class": GALAXY}), None)
    data = _band_data(observed, has_dust, np.zeros(pivots.size, bool))
    search = RedshiftSearch(posterior, data, prior, power)

    chances = np.array([1.0, 0.0, 0.0])
    if galaxy.redshift_range and analysis.point_sources and power == 1 and prior.distribution == "uniform":
        odds = point_source_odds(analysis.point_sources(), data)
        chances = softmax([search.log_evidence, odds.quasar, odds.star])
        doubts = [REDSHIFT_DOUBTFUL] * bool(chances.max() < 1 - _MATTERS)
        if chances.argmax() == 2:
            return FoundRedshift(0.0, Findings({"object_class": STAR}, [CLASS_STAR, *doubts]))
        if chances.argmax() == 1:
            findings = _described(modes := _of_quasar(odds.quasar_shares), QUASAR)
            findings.update(Findings(flags=[CLASS_QSO, *doubts]))
            return FoundRedshift(float(modes.redshifts[0]), findings)
    is_hot = in_hot_dust(*given_fluxes(observed), pivots / (1 + search.rough_redshift))
    if (
        is_hot.any()
        and can_have_dust_emission(grid)
        and (data.weights[0] * ~is_hot > 0).sum() >= _FEWEST_BANDS
    ):
        data = _band_data(observed, has_dust, is_hot)
        search = RedshiftSearch(posterior, data, prior, power)

    rng = np.random.default_rng(
        [_STREAM, sampling.seed if sampling else 0, zlib.crc32(data.flux[data.flux != 0].tobytes())]
    )
    draws, modes = search.sample(sampling.draws if sampling else FEWEST, rng)
    findings = _described(modes, GALAXY)
    findings.flag(REDSHIFT_DOUBTFUL, chances[0] < 1 - _MATTERS)
    findings.flag(NOT_CONVERGED, not draws.has_converged)  # also in a run that keeps no posterior

    def sampler(model: PosteriorModel, count: int, rng: np.random.Generator) -> Draws:
        own = draws if model.grid is grid else RedshiftSearch(model, data, prior, power).sample(count, rng)[0]
        return own._replace(
            values={name: values[:count] for name, values in own.values.items()},
            effective=min(own.effective, count),
            bands={band: flux * galaxy.magnification for band, flux in own.bands.items()},
        )

    return FoundRedshift(float(modes.redshifts[0]), findings, sampler)

"""A galaxy's posterior: its draws, and the values and intervals to quote."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from popfit.analysis.pooling import LibraryDraws, pooled_draws
from popfit.analysis.prepare import Prepared
from popfit.analysis.step import Analysis, Fit, Step
from popfit.calibration.intervals import APERTURE_SCATTER, LEAST_APERTURE_FRACTION
from popfit.models.band_errors import ULTRAVIOLET
from popfit.models.cosmology import redshift_at_look_back
from popfit.models.decisions import BandUse
from popfit.models.distributions import Prior
from popfit.models.priors import DECLARED_PRIORS
from popfit.sampling.settings import Sampling
from popfit.sampling.stored_draws import packed, parameter_names
from popfit.schema import posterior as schema
from popfit.schema.error_bars import OUTSIDE_CALIBRATION, calibrated, error_parts
from popfit.schema.flags import NOT_CONVERGED, POOR_POSTERIOR
from popfit.schema.photometry import band_quantities
from popfit.schema.quantity import Findings, Quantity, names_of
from popfit.support.numerics.arrays import Arrays, Floats

_STREAM = 5
_ENDS = {"low95": 2.5, "low68": 16, "corrected": 50, "high68": 84, "high95": 97.5}
_WORST_MISFIT = (100.0, 0.02)  # the χ² by which draws may fit worse than the best fit, and its rise by pixel
_WORST_MISFIT_OF_BANDS = (30.0, 3.0)  # the same of their whole χ², which leaves room for one bad band
_OF_WHOLE_GALAXY = ("mass_stellar_total", "sfr_100_total", "log_l_dust", "abs_mag_1500")
_FEWEST_BANDS = 3
_ENOUGH_BANDS = 5  # with fewer, the mass that the spectrum scales to is a prior
_SCALED_MASS_DEX = 0.2
_OUTSKIRTS_DEX = 0.3  # about the scatter of the main sequence
_WARM_DUST = 6e4  # Å


def _bands_show_young_stars(prepared: Prepared) -> bool:
    assert prepared.photometry
    pivots = prepared.photometry.pivots[prepared.photometry.bands.weight > 0]
    return bool(((pivots < ULTRAVIOLET) | (pivots > _WARM_DUST)).any())


def _raise_total_rates(
    whole: list[list[Arrays]], aperture: list[list[Arrays]], rng: np.random.Generator
) -> None:
    """Optical colours hardly measure a rate. But outskirts seldom form stars more slowly than a centre."""
    for of_whole, of_aperture in zip(whole, aperture, strict=True):
        scatter = rng.normal(0, _OUTSKIRTS_DEX, of_whole[0]["a_v"].size)
        for total, own in zip(of_whole, of_aperture, strict=True):
            scaled = total["mass_stellar"] * 10 ** (own["log_ssfr"] + scatter[: own["a_v"].size])
            total["sfr_100_total"] = np.fmax(total["sfr_100_total"], scaled)


@lru_cache(maxsize=4)
def _parameter_names(analysis: Analysis) -> tuple[str, ...]:
    return parameter_names(analysis.grid, analysis.parts, analysis.most_spectra)


class Posterior(Step):
    flags = (NOT_CONVERGED, POOR_POSTERIOR)
    failure_flag = NOT_CONVERGED

    @classmethod
    def is_on(cls, analysis: Analysis) -> bool:
        return analysis.sampling is not None

    @classmethod
    def drawn(cls, analysis: Analysis) -> list[Quantity]:
        settings = analysis.grid.settings
        uses = {schema.AGN_FRACTION: settings.agn, schema.LOG_L_DUST: settings.dust_emission}
        return [quantity for quantity in schema.DRAWN if uses.get(quantity) != "off"]

    @classmethod
    def intervals(cls, analysis: Analysis) -> tuple[Quantity, ...]:
        """List the columns that a calibration would give too."""
        of_each = ((*calibrated(quantity), *error_parts(quantity)) for quantity in cls.drawn(analysis))
        return *(one for own in of_each for one in own), OUTSIDE_CALIBRATION

    @classmethod
    def declared(cls, analysis: Analysis) -> tuple[Quantity, ...]:
        draws = *map(schema.draws_of, cls.drawn(analysis)), schema.PARAMETER_DRAWS
        of_bands = (one for band in analysis.filters for one in band_quantities(band))
        return *schema.DERIVED, schema.EFFECTIVE_DRAWS, *cls.intervals(analysis), *draws, *of_bands

    @classmethod
    def coordinates(cls, analysis: Analysis) -> Arrays:
        assert analysis.sampling
        return {"draw": np.arange(analysis.sampling.draws), "parameter": np.array(_parameter_names(analysis))}

    def _derived(self, found: Arrays, to_total: Floats | float, redshift: Floats | float) -> Arrays:
        with np.errstate(divide="ignore"):
            log_ssfr = np.log10(found["sfr_100"] / found["mass_stellar"])
        return {
            "log_ssfr": np.where(np.isfinite(log_ssfr), log_ssfr, np.nan),
            "redshift_50": redshift_at_look_back(
                self.analysis.cosmology, redshift, 10 ** found["log_age_50"]
            ),
            "sfr_100_total": found["sfr_100"] * to_total,
            "mass_stellar_total": found["mass_stellar"] * to_total,
        }

    def _to_total(self, fit: Fit, values: Arrays, rng: np.random.Generator) -> Floats:
        """Draw the whole galaxy's mass over the aperture's. Its outskirts may be unlike what was fitted."""
        setup = fit.model.setup
        count = len(values["flux_scale"])
        if not setup.decisions.spectra:
            return np.ones(count)
        scatter = 10 ** rng.normal(0, APERTURE_SCATTER, count)
        if not setup.is_joint:
            return fit.to_total * np.exp(values["flux_scale"]) * scatter
        return np.exp(values["band_scale"]) * (scatter if fit.to_total * LEAST_APERTURE_FRACTION > 1 else 1)

    def _to_whole_light(self, fit: Fit, values: Arrays) -> Floats | float:
        """Give the magnitudes from a draw's light to the whole galaxy's, which the bands may set."""
        if fit.row.values.get("photometry_use") != "total":
            return 0.0 if self.prepared.has_mass else math.nan
        return -2.5 * np.log10(fit.row.values["light_to_total"] * np.exp(values["flux_scale"]))

    def _versions(self, own: LibraryDraws, to_total: Floats) -> list[Arrays]:
        """Give a library's properties before its shift, after it, and under each common shift."""
        redshift = own.values.get("redshift", np.full(to_total.size, self.prepared.decisions.redshift))
        found = []
        for one in (own.unshifted, own.shifted, *own.alternatives):
            draws = np.arange(one["a_v"].size)
            found.append(one | self._derived(one, to_total[draws], redshift[draws]))
        return found

    def _of_whole_galaxy(self, fit: Fit, sampling: Sampling, rng: np.random.Generator) -> list[LibraryDraws]:
        """Sample the bands alone, where the spectrum holds too little of the galaxy and they are enough."""
        count = fit.row.values.get("n_bands", 0)
        is_scaled = (
            fit.row.values.get("photometry_use") == "total" and fit.model.setup.settings.photometry == "auto"
        )
        if not (is_scaled and self.prepared.photometry and count >= _FEWEST_BANDS and fit.to_total > 0):
            return []
        if count < _ENOUGH_BANDS and sampling.priors["log_mass"] == DECLARED_PRIORS["log_mass"].default:
            scaled = math.log10(fit.to_total * fit.row.values["mass_formed"])
            of_mass = Prior("normal", mean=scaled, sigma=_SCALED_MASS_DEX)
        else:  # the user's own is of the mass within the aperture
            of_mass = DECLARED_PRIORS["log_mass"].default
        alone = self.prepared.fitting_bands(BandUse.ALONE)
        sampling = replace(sampling, priors={**sampling.priors, "log_mass": of_mass})
        return pooled_draws(alone, alone.problem.model(fit.model.method), None, sampling, rng)

    def measure_fit(self, fit: Fit) -> Findings:
        sampling = self.analysis.sampling
        assert sampling
        # The data seed the draws, so a galaxy has the same ones wherever it stands in a catalogue.
        rng = np.random.default_rng(
            [_STREAM, sampling.seed, zlib.crc32(self.prepared.problem.all_data.tobytes())]
        )
        libraries = pooled_draws(self.prepared, fit.model, fit.solution, sampling, rng)
        complete = [self._versions(own, self._to_total(fit, own.values, rng)) for own in libraries]
        for versions, own in zip(complete, libraries, strict=True):
            for one in versions[:2]:
                one["abs_mag_1500"] = one["abs_mag_1500"] + self._to_whole_light(fit, own.values)
        of_bands = self._of_whole_galaxy(fit, sampling, rng)
        whole = [self._versions(own, np.ones(len(own.values["a_v"]))) for own in of_bands]

        if whole and not _bands_show_young_stars(self.prepared):
            _raise_total_rates(whole, complete, rng)

        best = {
            name: np.array(value)
            for name, value in fit.model.stars.describe(fit.solution, None).values.items()
        }
        of_best = self._derived(best, fit.to_total, self.prepared.decisions.redshift)
        findings = Findings({quantity.name: float(of_best[quantity.name]) for quantity in schema.DERIVED})
        drawn = [quantity for quantity in self.drawn(self.analysis) if quantity.name not in fit.assumed]
        for name in set(names_of(drawn)) - complete[0][0].keys():  # the user has fixed it
            for one in chain(*complete):
                one[name] = np.full(one["a_v"].size, fit.row.values[name])
        of_whole = [quantity for quantity in drawn if whole and quantity.name in _OF_WHOLE_GALAXY]
        findings.values |= _summaries([one for one in drawn if one not in of_whole], complete)
        findings.values |= _summaries(of_whole, whole) if of_whole else {}

        names = _parameter_names(self.analysis)
        findings.values["parameter_draws"] = np.vstack([packed(own.values, names) for own in libraries])
        findings.values["effective_draws"] = sum(own.sampled.effective for own in libraries)
        # The best fit's free lines can bend through a bad band, and would hide it.
        for band, maggies in libraries[0].sampled.bands.items():
            findings.values[f"model_mag_{band}"] = -2.5 * math.log10(maggies) if maggies > 0 else math.nan
        findings.flag(NOT_CONVERGED, not all(own.sampled.has_converged for own in (*libraries, *of_bands)))
        problem = self.prepared.problem
        least, each = _WORST_MISFIT if problem.spectra else _WORST_MISFIT_OF_BANDS
        allowed = least + each * (problem.all_data.size if problem.spectra else fit.row.values["n_bands"])
        findings.flag(POOR_POSTERIOR, max(own.sampled.misfit for own in libraries) > allowed)
        return findings


def _table(properties: Arrays, names: Sequence[str]) -> Floats:
    """Give property × draw."""
    return np.array([properties[name] for name in names])


def _with_unmoved(properties: Arrays, names: Sequence[str]) -> Arrays:
    """What the shifts leave alone is missing under the common ones. Any constant stands for it."""
    return dict.fromkeys(names, np.zeros(properties["a_v"].size)) | properties


def _summaries(quantities: list[Quantity], by_library: list[list[Arrays]]) -> dict[str, float | Floats]:
    """Each library has its draws before the shift and after it, and then a few under each common shift."""
    names = names_of(quantities)
    tables = [
        [_table(one, names) for one in (unshifted, shifted, *(_with_unmoved(own, names) for own in others))]
        for unshifted, shifted, *others in by_library
    ]
    draws = np.hstack([shifted for _, shifted, *_ in tables])
    is_mass = np.array([[quantity.scales_with == "mass"] for quantity in quantities])
    widths, common = [], []
    for unshifted, _, *alternatives in tables:
        # The errors of masses and rates are in dex.
        noisy, *moved = (
            np.where(is_mass, np.log10(own.clip(1e-300)), own) for own in (unshifted, *alternatives)
        )
        low, high = np.percentile(noisy, (16, 84), axis=1)
        widths.append((high - low) / 2)
        means = np.reshape([own.mean(axis=1) for own in moved], (-1, len(names)))
        common.append(np.linalg.norm(means[1:] - means[:1], axis=0))
    columns = dict(zip(_ENDS, np.percentile(draws, list(_ENDS.values()), axis=1), strict=True))
    columns["error_noise"] = np.sqrt(np.mean(np.square(widths), axis=0))
    # The mean of n libraries is uncertain by 1 + 1 / n times their variance, and each was shifted by 2 / n.
    columns["error_systematic"] = np.sqrt((len(tables) + 1) / 2 * np.mean(np.square(common), axis=0))

    found: dict[str, float | Floats] = {}
    for at, (name, spread) in enumerate(zip(names, np.ptp(draws, axis=1), strict=True)):
        found[f"{name}_draws"] = draws[at]
        if spread > 0:
            found |= {f"{name}_{end}": own[at] for end, own in columns.items()}
        else:  # it is fixed or unknown, and has no error bar
            found[f"{name}_corrected"] = draws[at].max()
    return found

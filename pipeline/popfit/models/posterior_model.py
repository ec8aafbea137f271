"""The galaxies that a posterior ranges over: from its parameters to solutions that ``predict`` takes.

A best fit gives each template a free mass. Here the masses follow from a history and a metallicity, and the
gas follows from the young stars. Values are arrays whose first axis runs over draws.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from popfit.models.distributions import Prior
from popfit.models.effects.birth_clouds import without_negative_dust
from popfit.models.effects.lensing import LENSING
from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.library import COARSE_WAVELENGTH
from popfit.models.model import Model
from popfit.models.parameters import Parameter
from popfit.models.parts import Amounts, Source
from popfit.models.priors import DECLARED_PRIORS, Priors
from popfit.models.solution import STARS, Mix, Solution
from popfit.models.sources.dust_emission import OF_DUST, DustEmission
from popfit.models.sources.gas import HYDROGEN, LINE_GROUPS, NebularContinuum, NebularLines
from popfit.models.tracks import track_shares
from popfit.models.views import Bands
from popfit.support.numerics.arrays import Arrays, Floats, Indices

OF_STARS = ("log_z", "enrichment", "rise")
OF_GAS = ("ionising_share", "old_h_alpha", "gas_continuum", "hot_gas_share")
OLDEST = "oldest_age"  # at which a draw's history begins, where it has a redshift of its own
_OTHER_SOURCE = DECLARED_PRIORS["nuclear_continuum"].default


def look_back_of(edges: Floats) -> Floats:
    """Give how far back each bin lies, as a share of the universe's age. An empty one is short of 1."""
    return np.minimum((edges[..., 1:] + edges[..., :-1]) / (2 * edges[..., -1:]), 1 - 1e-9)


def bin_rows(edges: Floats, ages: Floats) -> Floats:
    """Give by bin ln of its duration, its look-back time, ln(1 − that), and ln of its age."""
    durations, look_back = np.diff(edges), look_back_of(edges)
    time_left = np.log1p(-look_back) * (durations > 0)
    rows = np.log(durations.clip(1e-300)), look_back, time_left, np.log(ages[: durations.shape[-1]])
    return np.stack(np.broadcast_arrays(*rows), axis=-2)


class PosteriorModel:
    def __init__(self, model: Model, priors: Priors) -> None:
        self.model = model
        self.grid = grid = model.setup.grid
        self.has_gas = NebularLines.name in model.sources
        decisions = model.setup.decisions
        self.has_dust_emission = decisions.has_dust_emission
        max_age = math.inf if decisions.is_redshift_sampled else decisions.max_age
        self.edges = np.minimum(grid.age_edges[: grid.n_bins(max_age) + 1], grid.oldest_edge(max_age))
        self.tracks = np.log10(grid.metallicities)
        self.look_back = look_back_of(self.edges)
        self.priors = priors
        self.coarse = Bands.through(np.empty((0, COARSE_WAVELENGTH.size)))

    @cached_property
    def cells(self) -> Indices:
        """Track × bin. Where the library has no spectrum, the nearest track stands in."""
        available = self.grid.available[:, : self.look_back.size]
        apart = np.abs(self.tracks[:, None] - self.tracks)[:, :, None] + np.where(available, 0, np.inf)
        return apart.argmin(axis=1) * self.grid.shape[1] + np.arange(self.look_back.size)

    @cached_property
    def of_effects(self) -> list[Parameter]:
        """The best fit's parameters that the posterior shares, apart from the dust's."""
        of_lines = {name for one in self.model.sources.values() if one.is_lines for name in one.shaped_by}
        return [one for one in self.model.parameters if one.is_free and one.name not in {*of_lines, *OF_DUST}]

    @cached_property
    def other_sources(self) -> list[Source]:
        """Those whose amounts are parameters in their own right, such as a nucleus's continuum."""
        sources = (one for one in self.model.sources.values() if one.is_free and one.name != STARS)
        return [one for one in sources if not (one.is_lines or one.is_gas or one.name == DustEmission.name)]

    @cached_property
    def line_sources(self) -> list[Source]:
        return [one for one in self.model.sources.values() if one.is_free and one.is_lines]

    @cached_property
    def is_of_bands(self) -> bool:
        """Whether the data are bands alone, and the model has no parts but those that their kernels know."""
        others = {one.name for one in self.of_effects} - set(DustEmission.shaped_by)
        return not (self.model.setup.decisions.spectra or others or self.other_sources)

    def prior_of(self, name: str) -> Prior:
        if name in (*OF_GAS, *LINE_GROUPS, "birth_cloud_dust") and not self.has_gas:
            return Prior.fixed(0.0)
        limits = (self.tracks[0], self.tracks[-1]) if name == "log_z" else DECLARED_PRIORS[name].limits
        return self.priors[name].within(*limits)

    @cached_property
    def step_priors(self) -> list[Prior]:
        """Give the prior of each step of the history.

        Within the life of a birth cloud the rate changes little, and never jumps. A jump there would be a
        burst that makes no Hα, which is what a fit mends a library's faults with.
        """
        prior = self.prior_of("rate_step")
        smooth = replace(prior, distribution="normal") if prior.distribution == "student" else prior
        apart = np.diff(self.look_back) * self.edges[-1] / BIRTH_CLOUD_YR
        is_young = self.grid.ages[1 : apart.size + 1] < BIRTH_CLOUD_YR
        return [
            smooth.scaled(float(one)) if young else prior for one, young in zip(apart, is_young, strict=True)
        ]

    def priors_of(self, parameter: Parameter) -> list[Prior]:
        """Give each element's. A parameter that declares none keeps the regularisation of the best fit."""
        size = parameter.size or 1
        names = parameter.prior_names or (parameter.name,) * size
        if names[0] in DECLARED_PRIORS:
            return list(map(self.prior_of, names))
        if parameter.prior is not None:
            widths = np.broadcast_to(parameter.prior, size).tolist()
            return [Prior("normal", *parameter.bounds, parameter.start, width) for width in widths]
        return [Prior("uniform", *np.clip(parameter.bounds, -1e6, 1e6).tolist())] * size

    def amount_priors(self, source: Source, solution: Solution) -> list[Prior]:
        """Give those of one of ``other_sources``, whose amounts are judged by the light of ``solution``."""
        rows = np.empty((source.size, COARSE_WAVELENGTH.size))
        factor = self.model.factor(solution.values, self.coarse, source)
        source.columns(solution.values, self.coarse).write_rows(np.arange(source.size), factor, rows)
        inside = self.model.setup.covers(COARSE_WAVELENGTH)
        light = self.model.light(solution, self.coarse, with_lines=False)[inside].sum()
        share = self.prior_of(source.name) if source.name in DECLARED_PRIORS else _OTHER_SOURCE
        own = source.prior(self.amounts(solution))
        return [
            Prior("normal", 0, sigma=own.precision[column] ** -0.5)
            if own and own.precision[column]
            else share.scaled(light / total)
            if (total := rows[column, inside].sum()) > 0
            else Prior.fixed(0.0)
            for column in range(source.size)
        ]

    def amounts(self, solution: Solution) -> Amounts:
        """Lay a solution out as the sources' own priors take it."""
        found = {name: solution.mixes.get(name, _NOTHING).dense(one.size) for name, one in self._others}
        stars = solution.mixes[STARS].dense(self.grid.available.size)
        return found | {STARS: stars[self.model.stars.templates.cells]}

    @property
    def _others(self) -> list[tuple[str, Source]]:
        return [(name, source) for name, source in self.model.sources.items() if name != STARS]

    def edges_of(self, values: Mapping[str, Floats]) -> Floats:
        """Give the bins' edges, by draw where the draws have redshifts of their own."""
        if not self.model.setup.decisions.is_redshift_sampled:
            return self.edges
        return np.minimum(self.edges, values[OLDEST][:, None])

    def history(self, values: Mapping[str, Floats]) -> Floats:
        """Give the mass formed: draw × bin."""
        edges = self.edges_of(values)
        steps = values["rate_step"][:, : self.look_back.size - 1]
        log_rate = np.column_stack([np.zeros(len(steps)), steps.cumsum(axis=1)]) * math.log(10)
        log_rate += values["rise"][:, None] * np.log1p(-look_back_of(edges))
        mass = np.exp(log_rate - log_rate.max(axis=1, keepdims=True)) * np.diff(edges)
        return mass * (10 ** values["log_mass"] / mass.sum(axis=1))[:, None]

    def log_metallicity(self, values: Mapping[str, Floats]) -> Floats:
        """Draw × bin."""
        wanted = values["log_z"][:, None] - values["enrichment"][:, None] * look_back_of(
            self.edges_of(values)
        )
        return wanted.clip(self.tracks[0], self.tracks[-1])

    def masses_by_cell(self, values: Mapping[str, Floats]) -> Floats:
        """Draw × cell of the grid."""
        masses = self.track_shares(self.log_metallicity(values)) * self.history(values)[:, None]
        size = self.grid.available.size
        places = self.cells + size * np.arange(len(masses))[:, None, None]
        return np.bincount(places.ravel(), masses.ravel(), size * len(masses)).astype(float).reshape(-1, size)

    def gas_amounts(self, values: Mapping[str, Floats], masses: Floats) -> tuple[Floats, Floats]:
        """Give the Hα of the young stars and of the rest, and the hot and the cool continuum: draw × 2."""
        share, width, continuum, hot = (values[name] for name in OF_GAS)
        made, light = (masses @ table.ravel() for table in (self.grid.h_alpha, self.grid.light_at_h_alpha))
        hydrogen = np.column_stack([share * made, width * light])
        return hydrogen, (hydrogen.sum(axis=1) * continuum)[:, None] * np.column_stack([hot, 1 - hot])

    def dimmed(self, values: Arrays, log_factor: Floats) -> Arrays:
        """Take from each draw's amounts what a factor on all its light, given as a logarithm, adds."""
        amounts = (one.stored_as.name for one in self.other_sources)
        return values | {
            "log_mass": values["log_mass"] - log_factor / math.log(10),
            **{name: values[name] * np.exp(-log_factor)[:, None] for name in amounts},
        }

    def dust_luminosity(self, values: Mapping[str, Floats]) -> Floats:
        clouds = without_negative_dust(values["birth_cloud_dust"], values["a_v"])
        dust = (*(values[name] for name in OF_DUST[:-1]), clouds)
        return values["dust_balance"] * self.grid.absorbed(self.masses_by_cell(values), *dust)

    def track_shares(self, log_z: Floats) -> Floats:
        """Share each bin's mass between the two nearest tracks: draw × track × bin."""
        return track_shares(self.grid.metallicities, log_z).swapaxes(0, 1)

    def solutions(self, values: Arrays, like: Solution, with_lines: bool = True) -> list[Solution]:
        """Make each draw a solution. Lines, but for hydrogen's narrow ones, look as they do in ``like``."""
        values = values | {
            "birth_cloud_dust": without_negative_dust(values["birth_cloud_dust"], values["a_v"])
        }
        names = [*OF_DUST, "flux_scale", *(parameter.name for parameter in self.of_effects)]
        decisions = self.model.setup.decisions
        names += ["redshift"] * bool(decisions.is_redshift_sampled or decisions.redshift_error)
        names += [LENSING] * (LENSING in values and bool(np.isfinite(values[LENSING]).all()))
        glow = self.dust_luminosity(values) if self.has_dust_emission else None
        solutions = []
        masses = self.masses_by_cell(values)
        hydrogen, continuum = self.gas_amounts(values, masses) if self.has_gas else np.empty((2, 0))
        for draw, by_cell in enumerate(masses):
            own = {**like.values, **{name: values[name][draw] for name in names}}
            amounts: Arrays = {STARS: by_cell}
            amounts |= {} if glow is None else {DustEmission.name: glow[draw : draw + 1]}
            amounts |= {one.name: values[one.stored_as.name][draw] for one in self.other_sources}
            amounts |= {
                one.name: self._lines_as_seen(one, like, own)
                if with_lines and not self.is_of_bands
                else np.zeros(one.size)
                for one in self.line_sources
            }
            if self.has_gas:
                for name, ratios in LINE_GROUPS.items() if self.is_of_bands else ():
                    amounts[NebularLines.name] += hydrogen[draw].sum() * values[name][draw] * ratios
                amounts[NebularLines.name][HYDROGEN] = hydrogen[draw]
                amounts[NebularContinuum.name] = continuum[draw]
            mixes = {name: Mix.from_dense(amounts.get(name, np.empty(0))) for name in self.model.sources}
            solutions.append(like._replace(mixes=mixes, values=own, chi2=math.nan))
        return solutions

    def _lines_as_seen(self, source: Source, like: Solution, values: Mapping[str, Floats]) -> Floats:
        """Give the amounts with which lines look the same behind other dust."""
        mix = like.mixes.get(source.name, _NOTHING)
        rows = np.empty((mix.columns.size, COARSE_WAVELENGTH.size))
        source.columns(like.values, self.coarse).write_rows(mix.columns, np.ones(rows.shape[1]), rows)
        before, after = (rows @ self.model.factor(one, self.coarse, source) for one in (like.values, values))
        scale = math.exp(
            values.get("band_scale", 0) - like.values.get("band_scale", 0) - values["flux_scale"]
        )
        ratio = np.divide(before, after, out=np.zeros_like(after), where=after > 0)
        return Mix(mix.columns, mix.amounts * ratio * scale).dense(source.size)


_NOTHING = Mix(np.empty(0, np.int64), np.empty(0))

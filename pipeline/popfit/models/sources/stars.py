"""Simple stellar populations, on the grid of metallicity × age."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from popfit.models.effects.birth_clouds import CLOUD_PARAMETERS, CloudedColumns, cloud_at
from popfit.models.effects.kinematics import MovingTemplates, moments_in
from popfit.models.gas_grids import BIRTH_CLOUD_YR
from popfit.models.history import history_properties, prior_shares
from popfit.models.observations import LOW_RESOLUTION_KMS, Bands, Observation, Pixels
from popfit.models.parameters import Values
from popfit.models.parts import AmountPrior, Amounts, ArrayColumns, Columns, Setup, Source
from popfit.models.properties import population_properties
from popfit.models.solution import STARS, Mix, Solution
from popfit.models.templates import TemplateGrid, Templates
from popfit.numerics.arrays import Arrays, Floats, Indices, Mask
from popfit.schema.fits import COEFFICIENTS, HISTORY, MASS_BY_AGE, N_COMPONENTS, POPULATION
from popfit.schema.flags import (
    AGE_AT_BOUND,
    LIGHT_AT_YOUNGEST_AGE,
    METALLICITY_AT_BOUND,
    NO_CONTINUUM,
    NO_STELLAR_MASS,
)
from popfit.schema.methods import Method
from popfit.schema.quantity import Findings, names_of

_TAILS = 50.0  # degrees of freedom of the history prior
_MOSTLY = 0.99
_YOUNG_YR = 2e7
_MUCH_LIGHT = 0.25


class Populations(Source):
    """A source whose amounts are masses in cells of the grid. Its columns are the method's templates."""

    shaped_by: tuple[str, ...] = ("sigma_v", "velocity", "h3", "h4")

    @cached_property
    def templates(self) -> Templates:
        return self.setup.grid.templates(self.method.basis, self.setup.max_age)

    def columns(self, values: Values, observation: Observation) -> Columns:
        templates = self.templates
        if isinstance(observation, Bands):
            return observation.cached(
                templates, lambda: ArrayColumns(self.setup.grid.coarse_flux[templates.cells])
            )
        assert isinstance(observation, Pixels)
        if self.setup.resolution_kms <= LOW_RESOLUTION_KMS or not self.setup.settings.has_priors:
            return MovingTemplates(templates, values, observation)
        motion = (
            values["sigma_v"],
            values["velocity"],
            moments_in(values),
        )  # fixed, so they are resampled once
        return observation.latest(
            "templates",
            (templates, motion),
            lambda: ArrayColumns(observation.resampler(templates.edges, *motion).rows(templates.flux)),
        )

    def light(self, values: Values, observation: Observation, mix: Mix) -> Floats:
        """Combine the cells first, over whatever span of the library the observation needs."""
        grid = self.setup.grid
        if isinstance(observation, Bands):
            return mix.amounts @ grid.coarse_flux[mix.columns]
        return observation.sample(
            grid.library,
            partial(grid.combine, *mix),
            values["sigma_v"],
            values["velocity"],
            moments_in(values),
        )


class Stars(Populations):
    name = STARS
    quantities = (*POPULATION, *HISTORY, N_COMPONENTS, COEFFICIENTS, MASS_BY_AGE)
    flags = (METALLICITY_AT_BOUND, AGE_AT_BOUND, NO_STELLAR_MASS, LIGHT_AT_YOUNGEST_AGE, NO_CONTINUUM)
    stored_as = COEFFICIENTS
    is_in_paper_model = True

    def __init__(self, setup: Setup, method: Method) -> None:
        super().__init__(setup, method)
        self.shaped_by = (*self.shaped_by, *(CLOUD_PARAMETERS if setup.settings.nebular else ()))

    @cached_property
    def age_edges(self) -> Floats:
        return np.minimum(self.setup.grid.age_edges, max(self.setup.max_age, self.setup.grid.age_edges[1]))

    @property
    def fixed_quantities(self) -> tuple[str, ...]:
        tracks, ages = self.setup.grid.extent(self.method.basis)
        of_metallicity = ("log_z_mass", "log_z_light") if tracks.size == 1 else ()
        of_age = ("log_age_mass", "log_age_light", "log_age_50", "log_age_90") if ages.size == 1 else ()
        return (*of_metallicity, *of_age)

    def _is_young(self, cells: Indices) -> Mask:
        grid = self.setup.grid
        return grid.ages[cells % grid.shape[1]] < BIRTH_CLOUD_YR

    def columns(self, values: Values, observation: Observation) -> Columns:
        columns = super().columns(values, observation)
        if not self.setup.settings.nebular:
            return columns
        cloud = cloud_at(self.setup.settings.dust, values, observation)
        return CloudedColumns(columns, self._is_young(self.templates.cells), cloud)

    def light(self, values: Values, observation: Observation, mix: Mix) -> Floats:
        if not self.setup.settings.nebular or not (is_young := self._is_young(mix.columns)).any():
            return super().light(values, observation, mix)
        transmission = cloud_at(self.setup.settings.dust, values, observation).transmission
        young = super().light(values, observation, mix.where(is_young)) * transmission
        return young + super().light(values, observation, mix.where(~is_young))

    @cached_property
    def _prior_shares(self) -> Floats:
        return prior_shares(np.diff(self.age_edges)[self.templates.cells % self.setup.grid.shape[1]])

    @cached_property
    def _light(self) -> Floats:
        """Each template's, in the fitted range."""
        wavelength = self.templates.wavelength
        samples = wavelength.searchsorted(np.geomspace(*self.setup.fitted_range, 64)).clip(
            0, wavelength.size - 1
        )
        return self.templates.flux[:, samples] @ wavelength[samples]

    def prior(self, guide: Amounts) -> AmountPrior | None:
        """Add s Σ f² / p to χ², for shares f of the mass that are expected to be p. DynBaS has no prior.

        Its tails are Student's, so that a burst which the data show does not drag older mass in with it.
        That term alone would dim a faint spectrum's model. The mean undoes this, and leaves its shape.
        """
        strength = self.setup.settings.history_prior
        masses = guide[STARS]
        if strength is None or self.method.components or not masses.any():
            return None
        precision = 1 / (self._prior_shares * masses.sum() ** 2 / strength + masses**2 / _TAILS)
        pull = precision @ masses**2 / (self._light @ masses) * self._light
        return AmountPrior(precision, pull / precision)

    @classmethod
    def coordinates(cls, grid: TemplateGrid) -> Arrays:
        edges = {} if grid.settings.history_prior is None else {"age_edge": grid.age_edges}
        return {"metallicity": grid.metallicities, "age": grid.ages} | edges

    def stored(self, mix: Mix) -> dict[str, Any]:
        grid = self.setup.grid
        coefficients = mix.dense(grid.available.size).reshape(grid.shape)
        return {"coefficients": coefficients, "mass_by_age": coefficients.sum(axis=0)}

    def describe(self, solution: Solution, pixels: Pixels | None) -> Findings:
        grid = self.setup.grid
        masses = solution.masses
        if not masses.size:
            return Findings(
                dict.fromkeys(names_of((*POPULATION, *HISTORY)), np.nan) | {"n_components": 0}, [NO_CONTINUUM]
            )
        rows, columns = np.divmod(solution.cells, grid.shape[1])
        light = grid.r_band_light[rows, columns]
        properties = population_properties(
            masses,
            light,
            grid.surviving[rows, columns],
            np.log10(grid.ages[columns]),
            np.log10(grid.metallicities[rows]),
        )
        findings = Findings({name: float(value) for name, value in properties.items()})
        findings.values |= history_properties(
            np.bincount(columns, masses, grid.shape[1]).astype(float), self.age_edges
        )
        findings.values["n_components"] = masses.size
        if self.method.is_one_population:  # the cells only surround its age and metallicity
            findings.values["log_age_light"] = findings.values["log_age_mass"]
            findings.values["log_z_light"] = findings.values["log_z_mass"]

        edges = zip(
            (METALLICITY_AT_BOUND, AGE_AT_BOUND), (rows, columns), grid.extent(self.method.basis), strict=True
        )
        for flag, places, extent in edges:
            at_edge = max(masses[places == extent[0]].sum(), masses[places == extent[-1]].sum())
            findings.flag(flag, extent.size > 1 and at_edge >= _MOSTLY * masses.sum())
        findings.flag(NO_STELLAR_MASS, not grid.library.has_masses)
        if (youngest := grid.library.ages[0]) > _YOUNG_YR:
            share = (masses * light)[grid.ages[columns] == youngest].sum() / (masses @ light)
            findings.flag(LIGHT_AT_YOUNGEST_AGE, share > _MUCH_LIGHT)
        return findings

"""A galaxy's model as weighted rows, about its best fit. A row runs over the pixels and then the bands.

The masses of the templates and the dust enter exactly. Every other effect is small once the best fit has
found it, so the model is taken to be linear in the rest of its change.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popfit.fitting.problem import Problem
from popfit.fitting.scans.design import Design
from popfit.fitting.scans.design_blocks import Block
from popfit.models.distributions import Prior
from popfit.models.dust_grids import SLICE_WAVELENGTH
from popfit.models.library import COARSE_EDGES
from popfit.models.posterior_model import PosteriorModel
from popfit.models.solution import STARS, Mix, Solution
from popfit.models.sources.dust_emission import DustEmission
from popfit.models.sources.gas import HYDROGEN, NebularContinuum, NebularLines
from popfit.models.views import Bands
from popfit.support.numerics.arrays import Floats, Indices, Mask

Light = list[Floats]  # rows at the wavelengths of each observation, before its weights

_USUAL_SIGMA_KMS = (150.0, 100.0)  # and its spread; a noisy best fit is drawn towards it
_LEAST_SIGMA_KMS = 40.0
_STELLAR_LINES_KMS = 100.0  # about the σ of the blends in a galaxy at rest
_HYDROGEN_TILT = 0.15  # by ln λ: Hα/Hβ changes by 5% between gas of 5,000 and of 20,000 K
_H_ALPHA = 6562.8
_UNBOUNDED = 1e3  # in errors, the width of a prior that says nothing
_LEAST_RESPONSE = 1e-3  # of a band's peak


class Term(NamedTuple):
    """The model gains ``row`` × (value − reference), unless it is a width, which has a ``breadth``."""

    name: str
    element: int | None  # of a parameter that has a size
    prior: Prior
    row: Floats
    reference: float = 0.0
    breadth: float = 0.0  # twice the variance of a line at the reference, in (km/s)²


def _reference(best: Solution, problem: Problem, posterior: PosteriorModel) -> Solution:
    """Move σ to where the model responds to it, and is about as linear as it can be."""
    if not any(parameter.name == "sigma_v" for parameter in posterior.of_effects):
        return best
    usual, spread = _USUAL_SIGMA_KMS
    error = np.nan_to_num(dict(best.errors).get("sigma_v", np.nan), nan=spread, posinf=spread)
    sigma = best.values["sigma_v"] + (usual - best.values["sigma_v"]) * error**2 / (error**2 + spread**2)
    hidden = -min(float(np.median(rest.pixels.excess_variance)) for rest in problem.at_rest)
    prior = posterior.prior_of("sigma_v")
    sigma = np.clip(max(sigma, np.sqrt(max(hidden, 0) + _LEAST_SIGMA_KMS**2)), prior.low, prior.high)
    return best._replace(values={**best.values, "sigma_v": float(sigma)})


class LinearModel:
    def __init__(self, problem: Problem, posterior: PosteriorModel, best: Solution) -> None:
        self.problem = problem = replace(problem.without(best.clipped, best.clipped_bands), trust=1.0)
        self.posterior = posterior
        self.reference = _reference(best, problem, posterior)
        self.amounts = posterior.amounts(best)
        self._design = Design(posterior.model, problem, self.reference.values)
        self._blocks = self._design.blocks
        self._numbers = {source.name: number for number, source in enumerate(self._design.sources)}
        self._mixes = [Mix.from_dense(self.amounts[name]) for name in self._numbers]
        self._parts = [self._weighed_sources(block) for block in self._blocks]
        self.best_row = np.concatenate(self._parts, axis=1).sum(axis=0)
        self.best_length = float(np.linalg.norm(self.best_row))

    def _weighed_sources(self, block: Block) -> list[Floats]:
        pairs = zip(block.seen, self._mixes, strict=True)
        return [block.weighed(seen.columns.light(mix) * seen.factor) for seen, mix in pairs]

    @property
    def wavelengths(self) -> list[Floats]:
        return [block.view.wavelength for block in self._blocks]

    @property
    def seen_coarse_pixels(self) -> Mask:
        is_seen = np.zeros(COARSE_EDGES.size - 1, bool)
        for block in self._blocks:
            if isinstance(block.view, Bands):
                is_seen |= (block.weights > _LEAST_RESPONSE * block.weights.max(axis=0)).any(axis=1)
            else:
                first, last = COARSE_EDGES.searchsorted(block.view.wavelength[[0, -1]])
                is_seen[max(first - 2, 0) : last + 1] = True
        is_seen[COARSE_EDGES.searchsorted(SLICE_WAVELENGTH) - 1] |= self.posterior.has_dust_emission
        return is_seen

    def dust_row(self) -> Floats:
        """Give the weighted light of one L☉ of dust."""
        return self.weighed(self.light(DustEmission.name, np.zeros(1, np.int64)))[0]

    def light(self, name: str, columns: Indices) -> Light:
        """Give columns of a source, with all the effects of the reference."""
        found: Light = []
        for block in self._blocks:
            seen = block.seen[self._numbers[name]]
            found.append(np.empty((columns.size, seen.factor.size)))
            seen.columns.write_rows(columns, seen.factor, found[-1])
        return found

    def weighed(self, light: Light) -> Floats:
        return np.concatenate(
            [block.weighed(own) for block, own in zip(self._blocks, light, strict=True)], -1
        )

    def star_light(self) -> Light:
        return self.light(STARS, np.arange(self._design.n_templates))

    def gas_light(self) -> Light:
        """Give hydrogen's lines and the two continua, for each L☉ of Hα; or none, for a model without gas."""
        if not self.posterior.has_gas:
            return [np.zeros((3, wavelength.size)) for wavelength in self.wavelengths]
        lines = self.light(NebularLines.name, HYDROGEN[:1])
        continua = self.light(NebularContinuum.name, np.arange(NebularContinuum.size))
        return [np.vstack(pair) for pair in zip(lines, continua, strict=True)]

    def _redshift_term(self, error: float) -> Term:
        """The search has measured it, and the model follows it to first order."""
        problem, redshift = self.problem, self.reference.values["redshift"]
        measured = [*problem.spectra, *filter(None, [problem.bands])]
        ends = []
        for end in (redshift - error, redshift + error):
            moved = self.reference._replace(values={**self.reference.values, "redshift": end})
            ends.append(
                np.concatenate(
                    [self.posterior.model.predict(moved, seen) * weight for seen, _, weight in measured]
                )
            )
        prior = Prior("normal", mean=redshift, sigma=error)
        return Term("redshift", None, prior, (ends[1] - ends[0]) / (2 * error), redshift)

    def terms(self) -> tuple[list[Term], Floats, Floats]:
        """Give the linear terms; rows, each of one standard deviation, for the lines; and the lines' mean."""
        posterior, values = self.posterior, self.reference.values
        space = posterior.model.parameter_space()
        derivatives = np.zeros((space.size, self.best_row.size))
        for block, parts in zip(self._blocks, self._parts, strict=True):
            block.write_derivatives(self._mixes, parts, space, {}, derivatives)
        sharpest = _STELLAR_LINES_KMS**2 + self.problem.setup.resolution_kms**2
        terms = [
            Term(
                one.name,
                n if one.size else None,
                prior,
                row,
                value,
                2 * (value**2 + sharpest) * one.is_squared,
            )
            for one in posterior.of_effects
            for n, (prior, row, value) in enumerate(
                zip(
                    posterior.priors_of(one),
                    derivatives[space.places[one.name]],
                    np.atleast_1d(values[one.name]),
                    strict=True,
                )
            )
        ]
        for source in posterior.other_sources:
            rows = self.weighed(self.light(source.name, np.arange(source.size)))
            priors = posterior.amount_priors(source, self.reference)
            terms += [Term(source.stored_as.name, n, priors[n], row) for n, row in enumerate(rows)]
        if posterior.has_dust_emission:
            row = self.amounts[DustEmission.name][0] * self.dust_row()
            terms.append(Term("dust_balance", None, posterior.prior_of("dust_balance"), row, 1.0))
        if error := self.problem.setup.decisions.redshift_error:
            terms.append(self._redshift_term(error))

        scattered = [np.empty((0, self.best_row.size))]
        mean = np.zeros(self.best_row.size)
        for source in posterior.line_sources:
            columns = np.setdiff1d(source.usable, HYDROGEN if source.name == NebularLines.name else [])
            rows = self.weighed(self.light(source.name, columns))
            mean += self.amounts[source.name][columns] @ rows
            prior = source.prior(self.amounts)
            scattered.append(_scaled(rows, prior.precision[columns] if prior else 0.0))
            for name in source.shaped_by:
                if space.any_free([name]):
                    place = space.places[name]
                    scattered.append(_scaled(derivatives[place], space.precision[place]))
        if posterior.has_gas:
            tilt = _HYDROGEN_TILT * self.amounts[NebularLines.name][HYDROGEN].sum()
            lines = zip(self.light(NebularLines.name, HYDROGEN[:1]), self.wavelengths, strict=True)
            scattered.append(self.weighed([tilt * own * np.log(at / _H_ALPHA) for own, at in lines]))
        return terms, np.vstack(scattered), mean


def _scaled(rows: Floats, precision: Floats | float) -> Floats:
    """Multiply rows by the widths of their priors."""
    least = np.einsum("jq,jq->j", rows, rows) / _UNBOUNDED**2
    return rows / np.sqrt(np.maximum(precision + least, 1e-300))[:, None]

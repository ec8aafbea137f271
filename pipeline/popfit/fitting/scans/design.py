"""A model at one point, as the arrays that the descent works with.

The first source may have hundreds of templates, of which only a working set becomes rows. Every column of
each other source follows them.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

from popfit.fitting.problem import Problem
from popfit.fitting.scans.design_blocks import BandBlock, Block, PixelBlock
from popfit.models.model import Model
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Amounts, Effect, Source
from popfit.models.solution import Mix
from popfit.models.views import View
from popfit.support.numerics.arrays import Floats, Indices


def _observed(problem: Problem) -> Iterator[tuple[type[Block], View, Floats, slice]]:
    for rest, places in zip(problem.at_rest, problem.places, strict=True):
        yield PixelBlock, rest.pixels, problem.trust * rest.weight, places
    if problem.bands:
        weights = np.transpose(problem.band_view.response * problem.bands.weight[:, None])
        yield BandBlock, problem.band_view, weights, slice(problem.weight.size, problem.all_data.size)


class Design:
    """A row runs over the weighted pixels of each spectrum, and then over any weighted bands."""

    def __init__(self, model: Model, problem: Problem, values: Values, near: "Design | None" = None) -> None:
        """``near`` is of the same observations, and lends what has not changed."""
        self.values = values
        self._model = model
        self._problem = problem
        self.blocks: list[Block] = [
            kind(model, view, weights, places, values, near.blocks[number] if near else None)
            for number, (kind, view, weights, places) in enumerate(_observed(problem))
        ]
        self.sources = [seen.source for seen in self.blocks[0].seen]
        self.n_templates = len(model.stars.templates)
        self.n_others = sum(source.usable.size for source in self.sources[1:])
        self.grey_slopes: dict[str, float] = near.grey_slopes if near else self._find_grey_slopes()

    def _over_main_blocks(self, function: Callable[[Block], Floats]) -> Floats:
        """Evaluate a smooth function at the pixels, or at the bands if there are none."""
        main = self.blocks[: len(self._problem.spectra)] or self.blocks
        return np.concatenate([block.per_row(function(block)) for block in main])

    def _find_grey_slopes(self) -> dict[str, float]:
        """Leaving these out of the derivatives lets a step be long."""
        model = self._model
        return {
            parameter.name: float(
                self._over_main_blocks(partial(self._slopes, effect, parameter.name)).mean()
            )
            for effect in model.effects
            for parameter in effect.parameters
            if parameter.is_mostly_grey
        }

    def _slopes(self, effect: Effect, name: str, block: Block) -> Floats:
        return effect.log_derivatives(self.values, block.view, self._model.stars)[name]

    def dimming_at(self, values: Values) -> float:
        """Give the grey part of the factors."""
        return math.exp(sum(slope * values[name] for name, slope in self.grey_slopes.items()))

    @property
    def dimming(self) -> float:
        return self.dimming_at(self.values)

    def _rows_by_source(self, chosen: Indices) -> list[tuple[Source, Indices, slice]]:
        """List each source with its columns, and the rows that they take."""
        found: list[tuple[Source, Indices, slice]] = []
        start = 0
        for source in self.sources:
            columns = source.usable if found else chosen
            found.append((source, columns, slice(start, start + columns.size)))
            start += columns.size
        return found

    def places(self, chosen: Indices) -> Indices:
        """Place the rows among those that there would be with every template."""
        return np.concatenate([chosen, np.arange(self.n_templates, self.n_templates + self.n_others)])

    def flattened(self, by_source: Amounts) -> Floats:
        """Lay values out as those rows, with 0 for a source that has none."""
        values = np.zeros(self.n_templates + self.n_others)
        for source, columns, rows in self._rows_by_source(np.arange(self.n_templates)):
            if source.name in by_source:
                values[rows] = by_source[source.name][columns]
        return values

    def by_source(self, chosen: Indices, amounts: Floats) -> Amounts:
        sizes = [self.n_templates, *(source.size for source in self.sources[1:])]
        mixes = self.mixes(chosen, amounts)
        return {name: mix.dense(size) for (name, mix), size in zip(mixes.items(), sizes, strict=True)}

    def write_rows(self, chosen: Indices, out: Floats) -> None:
        for number, (_, columns, rows) in enumerate(self._rows_by_source(chosen)):
            for block in self.blocks:
                block.write_source(number, columns, out[rows.start :])

    def mixes(self, chosen: Indices, amounts: Floats) -> dict[str, Mix]:
        return {
            source.name: Mix(columns[amounts[rows] > 0], amounts[rows][amounts[rows] > 0])
            for source, columns, rows in self._rows_by_source(chosen)
        }

    def pixel_fluxes(self, chosen: Indices, amounts: Floats) -> Floats:
        """Predict the spectra without weights, and so at clipped pixels too."""
        mixes = list(self.mixes(chosen, amounts).values())
        spectra = self.blocks[: len(self._problem.spectra)]
        return np.concatenate([block.view.seen(block.light(mixes)) for block in spectra])

    def write_derivatives(
        self, chosen: Indices, amounts: Floats, rows: Floats, space: ParameterSpace, out: Floats
    ) -> None:
        """Put the weighted model's derivative by each entry of the point into ``out``."""
        out[:] = 0
        mixes = list(self.mixes(chosen, amounts).values())
        by_source = self._rows_by_source(chosen)
        for block in self.blocks:
            weighted = (amounts[own] @ rows[own, block.places] for _, _, own in by_source)
            block.write_derivatives(mixes, weighted, space, self.grey_slopes, out)

    def template_change(self, values: Values) -> Floats:
        """Give the factor on the templates' rows at a nearby point. Joint bands take its grey part."""
        change = self._over_main_blocks(lambda block: block.template_change(values))
        return np.r_[change, np.full(self._problem.all_data.size - change.size, change.mean())]

    def template_rows(self, chosen: Indices) -> Floats:
        rows = np.empty((chosen.size, self._problem.all_data.size))
        for block in self.blocks:
            block.write_source(0, chosen, rows)
        return rows

    def template_overlap(self, vector: Floats) -> Floats:
        """Multiply every template's row by a vector."""
        return reduce(np.add, (block.template_overlap(vector) for block in self.blocks))

    def template_overlaps(self, vectors: Floats) -> Floats:
        return reduce(np.add, (block.template_overlaps(vectors) for block in self.blocks))

"""A model at one point, as the arrays that the descent works with.

The first source may have hundreds of templates, of which only a working set becomes rows. Every column of
each other source follows them.
"""

import math
from typing import Any

import numpy as np

from popfit.fitting.problem import Problem
from popfit.models.model import Model
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Amounts, Source
from popfit.models.solution import Mix
from popfit.numerics.arrays import Floats, Indices


class _View:
    """One source as the data see it, weights and all."""

    def __init__(
        self, model: Model, problem: Problem, source: Source, values: Values, near: "_View | None"
    ) -> None:
        self.source = source
        self.shape = [values[name] for name in source.shaped_by]
        is_unchanged = near is not None and near.shape == self.shape
        self.columns: Any = near.columns if near and is_unchanged else source.columns(values, problem.pixels)
        self.factor = model.factor(values, problem.pixels, source)
        self.scale = problem.weight * self.factor


class Design:
    def __init__(self, model: Model, problem: Problem, values: Values, near: "Design | None" = None) -> None:
        """``near`` lends the columns of any source whose shape has not changed."""
        self.values = values
        self._model = model
        self._problem = problem
        sources = [source for source in model.sources.values() if source.is_free]
        self.views: list[_View] = [
            _View(model, problem, source, values, near.views[number] if near else None)
            for number, source in enumerate(sources)
        ]
        self.n_templates = len(model.stars.templates)
        self.n_others = sum(source.usable.size for source in sources[1:])
        self._grey_slopes: dict[str, float] = near._grey_slopes if near else self._find_grey_slopes()

    def _find_grey_slopes(self) -> dict[str, float]:
        """Leaving these out of the derivatives lets a step be long."""
        grey = {parameter.name for parameter in self._model.parameters if parameter.is_mostly_grey}
        return {
            name: float(slopes.mean())
            for effect in self._model.effects
            for name, slopes in effect.log_derivatives(
                self.values, self._problem.pixels, self._model.stars
            ).items()
            if name in grey
        }

    def dimming_at(self, values: Values) -> float:
        """Give the grey part of the factors."""
        return math.exp(sum(slope * values[name] for name, slope in self._grey_slopes.items()))

    @property
    def dimming(self) -> float:
        return self.dimming_at(self.values)

    def _blocks(self, chosen: Indices) -> list[tuple[_View, Indices, slice]]:
        """List each source with its columns, and the rows that they take."""
        blocks: list[tuple[_View, Indices, slice]] = []
        start = 0
        for view in self.views:
            columns = view.source.usable if blocks else chosen
            blocks.append((view, columns, slice(start, start + columns.size)))
            start += columns.size
        return blocks

    def places(self, chosen: Indices) -> Indices:
        """Place the rows among those that there would be with every template."""
        return np.concatenate([chosen, np.arange(self.n_templates, self.n_templates + self.n_others)])

    def flattened(self, by_source: Amounts) -> Floats:
        """Lay values out as those rows, with 0 for a source that has none."""
        values = np.zeros(self.n_templates + self.n_others)
        for view, columns, rows in self._blocks(np.arange(self.n_templates)):
            if view.source.name in by_source:
                values[rows] = by_source[view.source.name][columns]
        return values

    def by_source(self, chosen: Indices, amounts: Floats) -> Amounts:
        sizes = [self.n_templates, *(view.source.size for view in self.views[1:])]
        mixes = self.mixes(chosen, amounts)
        return {name: mix.dense(size) for (name, mix), size in zip(mixes.items(), sizes, strict=True)}

    def write_rows(self, chosen: Indices, out: Floats) -> None:
        for view, columns, rows in self._blocks(chosen):
            view.columns.write_rows(columns, view.scale, out[rows.start :])

    def mixes(self, chosen: Indices, amounts: Floats) -> dict[str, Mix]:
        return {
            view.source.name: Mix(columns[amounts[rows] > 0], amounts[rows][amounts[rows] > 0])
            for view, columns, rows in self._blocks(chosen)
        }

    def spectrum(self, chosen: Indices, amounts: Floats) -> Floats:
        """Evaluate the model without weights, and so at clipped pixels too."""
        mixes = self.mixes(chosen, amounts)
        return np.sum(
            [view.columns.light(mixes[view.source.name]) * view.factor for view in self.views], axis=0
        )

    def write_derivatives(
        self, chosen: Indices, amounts: Floats, rows: Floats, space: ParameterSpace, out: Floats
    ) -> None:
        """Put the weighted model's derivative by each entry of the point into ``out``."""
        out[:] = 0
        mixes = self.mixes(chosen, amounts)
        # Sources that share an effect's slopes are summed first, since a polynomial has many.
        shared: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        for view, _, own in self._blocks(chosen):
            light = amounts[own] @ rows[own]
            slopes_of = [
                effect.log_derivatives(self.values, self._problem.pixels, view.source)
                for effect in self._model.effects
            ]
            for name, slopes in (pair for found in slopes_of for pair in found.items()):
                key = name, id(slopes)
                shared[key] = slopes, light + shared[key][1] if key in shared else light
            for name in self._grey_slopes.keys() & {name for found in slopes_of for name in found}:
                out[space.places[name]] -= self._grey_slopes[name] * light
            if space.any_free(view.source.shaped_by):
                for name, change in view.columns.derivatives(mixes[view.source.name]).items():
                    out[space.places[name]] += change * view.scale
        for (name, _), (slopes, light) in shared.items():
            out[space.places[name]] += slopes * light

    @property
    def template_factor(self) -> Floats:
        return self.views[0].factor

    def template_rows(self, chosen: Indices) -> Floats:
        rows = np.empty((chosen.size, self._problem.weight.size))
        self.views[0].columns.write_rows(chosen, self.views[0].scale, rows)
        return rows

    def template_overlap(self, vector: Floats) -> Floats:
        """Multiply every template's weighted column by a vector."""
        return self.views[0].columns.overlap(vector * self.views[0].scale)

    def template_overlaps(self, vectors: Floats) -> Floats:
        return self.views[0].columns.overlaps(vectors, self.views[0].scale)

"""A model at one point, as the arrays that the descent works with.

The first source may have hundreds of templates, of which only a working set becomes rows. Every column of
each other source follows them.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from popfit.fitting.problem import Problem
from popfit.models.model import Model
from popfit.models.observations import Observation
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Amounts, Source
from popfit.models.solution import Mix
from popfit.numerics.arrays import Floats, Indices


class _View:
    """One source as one observation sees it."""

    def __init__(
        self, model: Model, observation: Observation, source: Source, values: Values, near: "_View | None"
    ) -> None:
        self.source = source
        self.shape = [values.get(name) for name in source.shaped_by]
        is_unchanged = near is not None and near.shape == self.shape
        self.columns: Any = near.columns if near and is_unchanged else source.columns(values, observation)
        self.factor = model.factor(values, observation, source)


class Design:
    """A row runs over the weighted pixels, and then over any weighted bands."""

    def __init__(self, model: Model, problem: Problem, values: Values, near: "Design | None" = None) -> None:
        """``near`` lends the columns of any source whose shape has not changed."""
        self.values = values
        self._model = model
        self._problem = problem
        sources = [source for source in model.sources.values() if source.is_free]

        def views_of(observation: Observation, earlier: list[_View] | None) -> list[_View]:
            return [
                _View(model, observation, source, values, earlier[number] if earlier else None)
                for number, source in enumerate(sources)
            ]

        self.views: list[_View] = views_of(problem.pixels, near.views if near else None)
        self._scales = [view.factor * (problem.trust * problem.weight) for view in self.views]
        self._pixels = slice(problem.weight.size)
        self._bands = slice(problem.weight.size, None)
        self.band_views: list[_View] = []
        if bands := problem.bands:
            self.band_views = views_of(bands.observation, near.band_views if near else None)
            self._response = np.transpose(bands.observation.response * bands.weight[:, None])
        self.n_templates = len(model.stars.templates)
        self.n_others = sum(source.usable.size for source in sources[1:])
        self.grey_slopes: dict[str, float] = near.grey_slopes if near else self._find_grey_slopes()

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
        return math.exp(sum(slope * values[name] for name, slope in self.grey_slopes.items()))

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

    def _write_source(self, number: int, columns: Indices, out: Floats) -> None:
        self.views[number].columns.write_rows(columns, self._scales[number], out)
        if self.band_views:
            view = self.band_views[number]
            coarse = np.empty((columns.size, view.factor.size))
            view.columns.write_rows(columns, view.factor, coarse)
            out[: columns.size, self._bands] = coarse @ self._response

    def write_rows(self, chosen: Indices, out: Floats) -> None:
        for number, (_, columns, rows) in enumerate(self._blocks(chosen)):
            self._write_source(number, columns, out[rows.start :])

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
        mixes = list(self.mixes(chosen, amounts).values())
        lights = [amounts[own] @ rows[own, self._pixels] for _, _, own in self._blocks(chosen)]
        seen = zip(self.views, mixes, lights, self._scales, strict=True)
        self._add_derivatives(self._problem.pixels, seen, space, out[:, self._pixels])
        if bands := self._problem.bands:
            coarse = np.zeros((len(out), len(self._response)))
            seen_by_bands = (
                (view, mix, view.columns.light(mix) * view.factor, view.factor)
                for view, mix in zip(self.band_views, mixes, strict=True)
            )
            self._add_derivatives(bands.observation, seen_by_bands, space, coarse)
            out[:, self._bands] = coarse @ self._response

    def _add_derivatives(
        self,
        observation: Observation,
        seen: Iterable[tuple[_View, Mix, Floats, Floats]],
        space: ParameterSpace,
        out: Floats,
    ) -> None:
        """``seen`` has each source's view, mix, light and scale."""
        # Sources that share an effect's slopes are summed first, since a polynomial has many.
        shared: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        for view, mix, light, scale in seen:
            found = [
                (name, slopes)
                for effect in self._model.effects
                for name, slopes in effect.log_derivatives(self.values, observation, view.source).items()
                if space.any_free([name])
            ]
            for name, slopes in found:
                key = name, id(slopes)
                shared[key] = slopes, light + shared[key][1] if key in shared else light
            for name in self.grey_slopes.keys() & dict(found).keys():
                out[space.places[name]] -= self.grey_slopes[name] * light
            if space.any_free(view.source.shaped_by):
                for name, change in view.columns.derivatives(mix).items():
                    out[space.places[name]] += change * scale
        for (name, _), (slopes, light) in shared.items():
            out[space.places[name]] += slopes * light

    def template_change(self, values: Values) -> Floats:
        """Give the factor on the templates' rows at a nearby point. The bands take its grey part."""
        change = self._model.factor(values, self._problem.pixels, self._model.stars) / self.views[0].factor
        return np.r_[change, np.full(self._problem.all_data.size - change.size, change.mean())]

    def template_rows(self, chosen: Indices) -> Floats:
        rows = np.empty((chosen.size, self._problem.all_data.size))
        self._write_source(0, chosen, rows)
        return rows

    def template_overlap(self, vector: Floats) -> Floats:
        """Multiply every template's row by a vector."""
        overlap = self.views[0].columns.overlap(vector[self._pixels] * self._scales[0])
        for view in self.band_views[:1]:
            overlap += view.columns.overlap(self._response @ vector[self._bands] * view.factor)
        return overlap

    def template_overlaps(self, vectors: Floats) -> Floats:
        overlaps = self.views[0].columns.overlaps(
            np.ascontiguousarray(vectors[:, self._pixels]), self._scales[0]
        )
        for view in self.band_views[:1]:
            overlaps += view.columns.overlaps(vectors[:, self._bands] @ self._response.T, view.factor)
        return overlaps

"""One observation's share of the design: how it sees each source at one point, with its weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from popfit.models.model import Model
from popfit.models.parameters import ParameterSpace, Values
from popfit.models.parts import Columns, Source, TemplateColumns
from popfit.models.solution import Mix
from popfit.models.views import View
from popfit.support.numerics.arrays import Floats, Indices


class SeenSource(NamedTuple):
    source: Source
    shape: list[float | None]  # the values that its columns depend on
    columns: Columns
    factor: Floats


class Block(ABC):
    """The first source is the stars. ``places`` are the block's own in a row of the design."""

    def __init__(
        self, model: Model, view: View, weights: Floats, places: slice, values: Values, near: "Block | None"
    ) -> None:
        """``near`` lends the columns of any source whose shape has not changed."""
        self.view = view
        self.weights = weights
        self.places = places
        self._model = model
        self._values = values
        self.seen: list[SeenSource] = []
        for number, source in enumerate(source for source in model.sources.values() if source.is_free):
            shape = [values.get(name) for name in source.shaped_by]
            is_unchanged = near is not None and near.seen[number].shape == shape
            columns = near.seen[number].columns if near and is_unchanged else source.columns(values, view)
            self.seen.append(SeenSource(source, shape, columns, model.factor(values, view, source)))

    @property
    def templates(self) -> TemplateColumns:
        columns = self.seen[0].columns
        assert isinstance(columns, TemplateColumns)
        return columns

    def light(self, mixes: Sequence[Mix]) -> Floats:
        pairs = zip(self.seen, mixes, strict=True)
        return np.sum([seen.columns.light(mix) * seen.factor for seen, mix in pairs], axis=0)

    def template_change(self, values: Values) -> Floats:
        """Give the factor on the stars' light at a nearby point."""
        return self._model.factor(values, self.view, self._model.stars) / self.seen[0].factor

    @abstractmethod
    def per_row(self, values: Floats) -> Floats:
        """Take a smooth function of the view's wavelength to the block's places."""

    @abstractmethod
    def weighed(self, light: Floats) -> Floats:
        """Take rows of light at the view's wavelengths to the block's places, with their weights."""

    @abstractmethod
    def write_source(self, number: int, columns: Indices, out: Floats) -> None:
        """Write weighted columns of a source into the block's places of the first rows of ``out``."""

    @abstractmethod
    def write_derivatives(
        self,
        mixes: Sequence[Mix],
        weighted: Iterable[Floats],
        space: ParameterSpace,
        grey_slopes: Mapping[str, float],
        out: Floats,
    ) -> None:
        """``weighted`` yields each source's weighted light in this block, for one that can use it."""

    @abstractmethod
    def template_overlap(self, vector: Floats) -> Floats:
        """Multiply every template's row by a vector, over the block's places."""

    @abstractmethod
    def template_overlaps(self, vectors: Floats) -> Floats: ...

    def _add_derivatives(
        self,
        lights: Iterable[tuple[Mix, Floats, Floats]],
        space: ParameterSpace,
        grey_slopes: Mapping[str, float],
        out: Floats,
    ) -> None:
        """``lights`` has each source's mix, its light, and the scale that this has on it."""
        # Sources that share an effect's slopes are summed first, since a polynomial has many.
        shared: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        for seen, (mix, light, scale) in zip(self.seen, lights, strict=True):
            found = [
                (name, slopes)
                for effect in self._model.effects
                for name, slopes in effect.log_derivatives(self._values, self.view, seen.source).items()
                if space.any_free([name])
            ]
            for name, slopes in found:
                key = name, id(slopes)
                shared[key] = slopes, light + shared[key][1] if key in shared else light
            for name in grey_slopes.keys() & dict(found).keys():
                out[space.places[name]] -= grey_slopes[name] * light
            if space.any_free(seen.source.shaped_by):
                for name, change in seen.columns.derivatives(mix).items():
                    out[space.places[name]] += change * scale
        for (name, _), (slopes, light) in shared.items():
            out[space.places[name]] += slopes * light


class PixelBlock(Block):
    """``weights`` has one number for each pixel."""

    def __init__(
        self, model: Model, view: View, weights: Floats, places: slice, values: Values, near: Block | None
    ) -> None:
        super().__init__(model, view, weights, places, values, near)
        self._scales = [seen.factor * weights for seen in self.seen]

    def per_row(self, values: Floats) -> Floats:
        return values

    def weighed(self, light: Floats) -> Floats:
        return light * self.weights

    def write_source(self, number: int, columns: Indices, out: Floats) -> None:
        if self.places.start:  # the kernels are compiled for rows that begin at the array's start
            own = np.empty((columns.size, self.weights.size))
            self.seen[number].columns.write_rows(columns, self._scales[number], own)
            out[: columns.size, self.places] = own
        else:
            self.seen[number].columns.write_rows(columns, self._scales[number], out)

    def write_derivatives(
        self,
        mixes: Sequence[Mix],
        weighted: Iterable[Floats],
        space: ParameterSpace,
        grey_slopes: Mapping[str, float],
        out: Floats,
    ) -> None:
        lights = zip(mixes, weighted, self._scales, strict=True)
        self._add_derivatives(lights, space, grey_slopes, out[:, self.places])

    def template_overlap(self, vector: Floats) -> Floats:
        return self.templates.overlap(vector[self.places] * self._scales[0])

    def template_overlaps(self, vectors: Floats) -> Floats:
        return self.templates.overlaps(np.ascontiguousarray(vectors[:, self.places]), self._scales[0])


class BandBlock(Block):
    """``weights`` takes the view's coarse pixels to weighted bands: pixel × band."""

    def per_row(self, values: Floats) -> Floats:
        total = self.weights.sum(axis=0)
        means = (values @ self.weights)[total > 0] / total[total > 0]
        return np.interp(
            np.arange(total.size), np.flatnonzero(total > 0), means
        )  # any will do for the others

    def weighed(self, light: Floats) -> Floats:
        return light @ self.weights

    def write_source(self, number: int, columns: Indices, out: Floats) -> None:
        seen = self.seen[number]
        coarse = np.empty((columns.size, seen.factor.size))
        seen.columns.write_rows(columns, seen.factor, coarse)
        out[: columns.size, self.places] = coarse @ self.weights

    def write_derivatives(
        self,
        mixes: Sequence[Mix],
        weighted: Iterable[Floats],
        space: ParameterSpace,
        grey_slopes: Mapping[str, float],
        out: Floats,
    ) -> None:
        coarse = np.zeros((len(out), len(self.weights)))
        pairs = zip(self.seen, mixes, strict=True)
        lights = ((mix, seen.columns.light(mix) * seen.factor, seen.factor) for seen, mix in pairs)
        self._add_derivatives(lights, space, grey_slopes, coarse)
        out[:, self.places] = coarse @ self.weights

    def template_overlap(self, vector: Floats) -> Floats:
        return self.templates.overlap(self.weights @ vector[self.places] * self.seen[0].factor)

    def template_overlaps(self, vectors: Floats) -> Floats:
        return self.templates.overlaps(vectors[:, self.places] @ self.weights.T, self.seen[0].factor)

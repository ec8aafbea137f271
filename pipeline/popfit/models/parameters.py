"""The named parameters of a model, and their places in the vector that a solver sees."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from popfit.schema.flags import Flag
from popfit.support.numerics.arrays import Floats

Values = Mapping[str, Any]  # a number for each parameter, or an array for one that has a size
Range = tuple[float, float]

_AT_BOUND = 1e-4  # of the range


@dataclass(frozen=True)
class Parameter:
    """One that is fixed has bounds of no width. It is stored under its name."""

    name: str
    bounds: Range = (-math.inf, math.inf)
    start: float = 0.0
    prior: float | Floats | None = None  # the width of a Gaussian about ``start``
    size: int | None = None
    longest_step: float = math.inf  # over which the model is about linear in it
    is_squared: bool = False  # the solver steps in its square, and derivatives are by that
    is_mostly_grey: bool = False  # its factor mostly rescales the light, which the amounts follow exactly
    grid_step: float = 0.0  # DynBaS tries its subsets along a grid of this parameter
    has_error: bool = False  # its formal error is stored too
    bound_flag: Flag | None = None
    is_given: bool = False  # it stays at ``start``, and has no place in the solver's vector
    prior_names: tuple[str, ...] = ()  # of each element's prior in the posterior, if not its own name

    @property
    def is_free(self) -> bool:
        return self.bounds[1] > self.bounds[0] and not self.is_given

    def is_at_bound(self, value: float) -> bool:
        low, high = self.bounds
        return self.is_free and min(value - low, high - value) <= _AT_BOUND * (high - low)


class ParameterSpace:
    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self._given = {parameter.name: parameter.start for parameter in parameters if parameter.is_given}
        self.parameters = parameters = tuple(one for one in parameters if not one.is_given)
        self._free = {parameter.name for parameter in parameters if parameter.is_free}
        self._sizes = [parameter.size or 1 for parameter in parameters]
        ends = np.cumsum([0, *self._sizes]).tolist()
        self.places = {one.name: slice(ends[n], ends[n + 1]) for n, one in enumerate(parameters)}
        self.size: int = ends[-1]
        self.low = self.point({one.name: one.bounds[0] for one in parameters})
        self.high = self.point({one.name: one.bounds[1] for one in parameters})
        self.centre = self.point({one.name: one.start for one in parameters})
        self.start = np.clip(self.centre, self.low, self.high)
        self.longest_step = np.repeat([one.longest_step for one in parameters], self._sizes)
        self.precision = np.zeros(self.size)  # 1 / variance of the prior; 0 is none
        for parameter in parameters:
            if parameter.prior is not None:
                self.precision[self.places[parameter.name]] = np.power(parameter.prior, -2.0)

    def any_free(self, names: Sequence[str]) -> bool:
        return not self._free.isdisjoint(names)

    def point(self, values: Values) -> Floats:
        point = np.empty(self.size)
        for parameter in self.parameters:
            value = values[parameter.name]
            point[self.places[parameter.name]] = value**2 if parameter.is_squared else value
        return point

    def values(self, point: Floats) -> dict[str, Any]:
        values: dict[str, Any] = dict(self._given)
        for parameter in self.parameters:
            part = point[self.places[parameter.name]]
            value = part if parameter.size else float(part[0])
            values[parameter.name] = value**0.5 if parameter.is_squared else value
        return values

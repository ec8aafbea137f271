"""The forms that a prior may take."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from popfit.support.numerics.arrays import Floats

# Each form's own keys. All but the last may also be cut off at `low` and `high`.
FORMS = {
    "uniform": ("low", "high"),
    "log-uniform": ("low", "high"),
    "normal": ("mean", "sigma"),
    "student": ("mean", "sigma", "dof"),
    "exponential": ("mean",),
    "fixed": ("value",),
}


@dataclass(frozen=True)
class Prior:
    """An exponential's ``mean`` is that before any cut. A fixed value is a range of no width."""

    distribution: str
    low: float = -math.inf
    high: float = math.inf
    mean: float = 0.0
    sigma: float = 1.0
    dof: float = 2.0

    @classmethod
    def fixed(cls, value: float) -> "Prior":
        return cls("fixed", value, value)

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    def within(self, low: float, high: float) -> "Prior":
        """Cut it to a range. One that lies wholly outside is fixed at the nearer end."""
        ends = [float(min(max(end, low), high)) for end in (self.low, self.high)]
        return replace(self, low=ends[0], high=ends[1]) if ends[0] < ends[1] else Prior.fixed(ends[0])

    def scaled(self, factor: float) -> "Prior":
        """Give the prior of the parameter times a positive factor."""
        low, high, mean, sigma = (factor * value for value in (self.low, self.high, self.mean, self.sigma))
        return replace(self, low=low, high=high, mean=mean, sigma=sigma)

    def quantile(self, share: Floats) -> Floats:
        """Give the values below which these shares of it lie."""
        if self.is_fixed:
            return np.full(np.shape(share), self.low)
        ends = np.array([self.low, self.high])
        if self.distribution == "uniform":
            return self.low + share * (self.high - self.low)
        if self.distribution == "log-uniform":
            return self.low * (self.high / self.low) ** share
        if self.distribution == "exponential":
            return self.low - self.mean * np.log1p(share * math.expm1((self.low - self.high) / self.mean))
        # The lower tail keeps its digits, so a range above the mean is mirrored.
        sign = -1 if self.low > self.mean else 1
        ends = sign * (ends - self.mean) / self.sigma
        is_normal = self.distribution == "normal"
        first, last = special.ndtr(ends) if is_normal else special.stdtr(self.dof, ends)
        below = first + share * (last - first)
        reduced = special.ndtri(below) if is_normal else special.stdtrit(self.dof, below)
        return np.clip(self.mean + sign * self.sigma * reduced, self.low, self.high)

    def log_shape(self, value: Floats) -> Floats:
        """Give the logarithm of its density, up to a constant that makes a uniform one 0."""
        reduced = (value - self.mean) / self.sigma
        with np.errstate(divide="ignore", invalid="ignore"):
            forms = {
                "normal": -(reduced**2) / 2,
                "student": -(self.dof + 1) / 2 * np.log1p(reduced**2 / self.dof),
                "exponential": -value / self.mean,
                "log-uniform": -np.log(value),
            }
        return np.where((value < self.low) | (value > self.high), -np.inf, forms.get(self.distribution, 0.0))

    @property
    def summary(self) -> tuple[float, float]:
        """Its median, and half the width of its central 68%."""
        return _summary(self)


@lru_cache(maxsize=256)  # most priors are the same for every galaxy
def _summary(prior: Prior) -> tuple[float, float]:
    low, median, high = prior.quantile(np.array([0.16, 0.5, 0.84])).tolist()
    return median, (high - low) / 2

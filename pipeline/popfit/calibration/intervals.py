"""A calibration in use: from what is known of one fit to the quantiles of (fitted − true).

A quantile is location + scale × shape. The first two are means of small neural networks, and the third is
linear in a few terms. A calibration names its own features and properties, so new ones leave it usable.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from popfit.calibration.features import FEATURES
from popfit.calibration.networks import evaluate
from popfit.numerics.arrays import Arrays, Floats
from popfit.schema.error_bars import OUTSIDE_CALIBRATION, calibrated, error_parts
from popfit.schema.fits import MASS_STELLAR_TOTAL
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity

# A high quantile of (fitted − true) gives a low end of the truth.
QUANTILES = {"high95": 0.025, "high68": 0.16, "corrected": 0.5, "low68": 0.84, "low95": 0.975}
# A library term is tabulated at these light-weighted ages and metallicities, and runs linearly between them.
_KIND_NODES = {"log_age_light": (8.8, 9.3, 9.7), "log_z_light": (-0.6, -0.2, 0.15)}
KINDS = np.array(list(product(*_KIND_NODES.values())))
TERMS = ("constant", "log_snr_per_angstrom", "u_g", "location", "fitted value")

_SIGMAS = np.array([[1.96], [1.0], [0.0], [-1.0], [-1.96]])  # of a Gaussian, at each of the QUANTILES' ends
_APERTURE_SCATTER = 0.1  # dex in M/L at a given colour (Taylor et al. 2011)
_SMALLEST_SCALE = 0.05  # of the scatter of all the residuals


class Names(NamedTuple):
    """What the columns of a calibration's inputs and outputs are."""

    features: tuple[str, ...]
    properties: tuple[str, ...]

    @property
    def margins(self) -> Floats:
        return np.array([FEATURES[name] for name in self.features])


def as_learnt(values: Floats, properties: Sequence[str]) -> Floats:
    """Take the logarithm of what goes as the mass, so that no residual depends on the flux's scale."""
    is_mass = np.array([QUANTITIES[name].scales_with == "mass" for name in properties])
    values = np.array(values, float)
    values[..., is_mass] = np.log10(values[..., is_mass])
    return values


def positive(scale: Floats) -> Floats:
    return np.maximum(scale, _SMALLEST_SCALE)


def shape_terms(inputs: Floats, location: Floats, names: Names) -> Floats:
    """Evaluate ``TERMS``: fit × property × term."""
    column_of = names.features.index
    own = [column_of(name if name in names.features else "log_mass_to_light") for name in names.properties]
    shared = [np.ones((len(inputs), 1)), *(inputs[:, [column_of(name)]] for name in TERMS[1:3])]
    return np.stack(np.broadcast_arrays(*shared, location, inputs[:, own]), axis=-1)


def kind_weights(fitted: Floats, properties: Sequence[str]) -> Floats:
    """Share each fit out among the kinds of galaxy: fit × kind."""
    by_age, by_z = (
        np.column_stack(
            [np.interp(fitted[:, properties.index(name)], nodes, node) for node in np.eye(len(nodes))]
        )
        for name, nodes in _KIND_NODES.items()
    )
    return (by_age[:, :, None] * by_z[:, None]).reshape(len(fitted), -1)


def _widened(ends: Floats, scatter: Floats | float) -> Floats:
    """Add a Gaussian in quadrature on each side of the median of quantile × fit."""
    return ends[2] + np.sign(_SIGMAS) * np.hypot(ends - ends[2], _SIGMAS * scatter)


class Calibration:
    """Of one method."""

    def __init__(self, arrays: Arrays, names: Names) -> None:
        self._arrays = arrays
        self.names = names

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """What it adds to a fit."""
        measured = [*(QUANTITIES[name] for name in self.names.properties), MASS_STELLAR_TOTAL]
        added = [end for quantity in measured for end in calibrated(quantity)]
        if "library_offset" in self._arrays:
            added += [part for quantity in measured for part in error_parts(quantity)]
        return (*added, OUTSIDE_CALIBRATION)

    def inputs(self, features: Floats) -> Floats:
        """Scale the features, and keep them within the training, beyond which a network cannot be trusted."""
        arrays = self._arrays
        within = np.clip(features, arrays["feature_low"], arrays["feature_high"])
        return (within - arrays["feature_centre"]) / arrays["feature_scale"]

    def _quantiles(self, features: Floats, fitted: Floats) -> Floats:
        """Estimate the truth, were the library right: quantile × fit × property, as learnt."""
        arrays = self._arrays
        inputs = self.inputs(features)
        outputs = len(self.names.properties)
        location = evaluate(arrays["location_weights"], inputs, outputs).mean(axis=0)
        scale = positive(evaluate(arrays["scale_weights"], inputs, outputs).mean(axis=0))
        terms = shape_terms(inputs, location, self.names)
        shapes = np.sort(np.einsum("npt,pqt->qnp", terms, arrays["shape_weights"]), axis=0)
        return (
            as_learnt(fitted, self.names.properties) - (location + scale * shapes) * arrays["residual_scale"]
        )

    def intervals(self, features: Floats, fitted: Floats, to_total: Floats | None = None) -> Arrays:
        """Give the columns of ``quantities`` for rows of features and of fitted values.

        ``to_total`` is the factor from each stellar mass to that of the whole galaxy.
        """
        properties = self.names.properties
        quantiles = self._quantiles(features, fitted)
        wanted = [(name, number, quantiles[:, :, number]) for number, name in enumerate(properties)]
        if to_total is not None:
            number = properties.index("mass_stellar")
            total = _widened(quantiles[:, :, number] + np.log10(to_total), _APERTURE_SCATTER)
            wanted.append((MASS_STELLAR_TOTAL.name, number, total))
        kinds = kind_weights(fitted, properties) if "library_offset" in self._arrays else None
        columns = {}
        for name, number, ends in wanted:
            floor, ceiling = QUANTITIES[name].limits
            if kinds is not None:
                offset = kinds @ self._arrays["library_offset"][:, number]
                scatter = kinds @ self._arrays["library_scatter"][:, number]
                columns[f"{name}_error_noise"] = (ends[1] - ends[3]) / 2
                columns[f"{name}_error_systematic"] = np.where(np.isnan(ends[2]), np.nan, scatter)
                ends = np.minimum(_widened(ends + offset, scatter), ceiling)
            ends = 10**ends if QUANTITIES[name].scales_with == "mass" else np.maximum(ends, floor)
            columns |= {f"{name}_{end}": values for end, values in zip(QUANTILES, ends, strict=True)}
        return columns

    def _vector(self, features: Mapping[str, float]) -> Floats:
        return np.array([features[name] for name in self.names.features])

    def intervals_of(self, features: Mapping[str, float], row: Mapping[str, Any]) -> dict[str, Any]:
        """Give one fit its corrected values and intervals."""
        fitted = np.array([[row[name] for name in self.names.properties]])
        to_total = np.array([row.get(MASS_STELLAR_TOTAL.name, np.nan) / row["mass_stellar"]])
        columns = self.intervals(self._vector(features)[None], fitted, to_total)
        return {name: float(values[0]) for name, values in columns.items()}

    def outside(self, features: Mapping[str, float]) -> list[str]:
        """Name the features in which a fit is unlike every training mock."""
        arrays = self._arrays
        vector = self._vector(features)
        margins = self.names.margins
        within = (vector >= arrays["feature_low"] - margins) & (vector <= arrays["feature_high"] + margins)
        if not within.all():
            return [name for name, inside in zip(self.names.features, within, strict=True) if not inside]
        distance = np.linalg.norm(self.inputs(vector) @ arrays["whitening"])
        return ["combination"] if distance > arrays["largest_distance"] else []

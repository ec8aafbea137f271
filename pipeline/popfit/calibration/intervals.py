"""A calibration in use: from what is known of one fit to the quantiles of (fitted − true).

A quantile is location + scale × shape. The first two are means of small neural networks, and the third is
linear in a few terms. Everything is held as plain arrays.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from popfit.calibration.features import FEATURES
from popfit.models.properties import PROPERTIES
from popfit.numerics.arrays import Arrays, Floats

# A high quantile of (fitted − true) gives a low end of the truth.
QUANTILES = {"high95": 0.025, "high68": 0.16, "corrected": 0.5, "low68": 0.84, "low95": 0.975}
CALIBRATED = tuple(
    f"{name}_{end}" for name in PROPERTIES for end in ("corrected", "low68", "high68", "low95", "high95")
)
TOTAL = tuple(f"mass_stellar_total_{end}" for end in ("corrected", "low68", "high68", "low95", "high95"))
SHARES = tuple(
    f"{name}_error_{part}" for name in (*PROPERTIES, "mass_stellar_total") for part in ("noise", "systematic")
)
# A library term is tabulated at these light-weighted ages and metallicities, and runs linearly between them.
_KIND_NODES = {"log_age_light": (8.8, 9.3, 9.7), "log_z_light": (-0.6, -0.2, 0.15)}
KINDS = np.array(list(product(*_KIND_NODES.values())))
LAYERS = (len(FEATURES), 64, 64, len(PROPERTIES))
N_WEIGHTS = sum((inputs + 1) * outputs for inputs, outputs in pairwise(LAYERS))
TERMS = ("constant", "log_snr_per_angstrom", "u_g", "location", "fitted value")
MARGINS = np.array(list(FEATURES.values()))

_IS_MASS = np.array([name.startswith("mass_") for name in PROPERTIES])
_FLOOR = np.array([0.0 if name in ("a_v", "sigma_v") else -np.inf for name in PROPERTIES])
_OWN_FEATURE = [
    list(FEATURES).index(name if name in FEATURES else "log_mass_to_light") for name in PROPERTIES
]
_CEILING = np.array([np.log10(13.8e9) if name.startswith("log_age") else np.inf for name in PROPERTIES])
_SIGMAS = np.array([[1.96], [1.0], [0.0], [-1.0], [-1.96]])  # of a Gaussian, at each of the QUANTILES' ends
_APERTURE_SCATTER = 0.1  # dex in M/L at a given colour (Taylor et al. 2011)
_SMALLEST_SCALE = 0.05  # of the scatter of all the residuals


def as_learnt(values: Floats) -> Floats:
    """Masses as logarithms, so that no residual depends on the flux's scale."""
    values = np.array(values, float)
    values[..., _IS_MASS] = np.log10(values[..., _IS_MASS])
    return values


def evaluate(weights: Floats, inputs: Floats) -> Floats:
    """Each network's outputs. A row of ``weights`` holds each layer's matrix and then its biases."""
    start = 0
    signal = inputs[None]
    for depth, (size, width) in enumerate(pairwise(LAYERS)):
        layer = weights[:, start : start + (size + 1) * width].reshape(len(weights), size + 1, width)
        signal = (np.maximum(signal, 0) if depth else signal) @ layer[:, :-1] + layer[:, -1:]
        start += layer[0].size
    return signal


def positive(scale: Floats) -> Floats:
    return np.maximum(scale, _SMALLEST_SCALE)


def shape_terms(inputs: Floats, location: Floats) -> Floats:
    """Fit × property × term."""
    shared = [np.ones((len(inputs), 1)), *(inputs[:, [list(FEATURES).index(name)]] for name in TERMS[1:3])]
    return np.stack(np.broadcast_arrays(*shared, location, inputs[:, _OWN_FEATURE]), axis=-1)


def kind_weights(fitted: Floats) -> Floats:
    """Fit × kind, for rows of values in the order of ``PROPERTIES``."""
    by_age, by_z = (
        np.column_stack(
            [np.interp(fitted[:, PROPERTIES.index(name)], nodes, one) for one in np.eye(len(nodes))]
        )
        for name, nodes in _KIND_NODES.items()
    )
    return (by_age[:, :, None] * by_z[:, None]).reshape(len(fitted), -1)


def _widened(ends: Floats, scatter: Floats | float) -> Floats:
    """Quantile × fit, with a Gaussian's added in quadrature on each side of the median."""
    return ends[2] + np.sign(_SIGMAS) * np.hypot(ends - ends[2], _SIGMAS * scatter)


class Calibration:
    """Of one method."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def inputs(self, features: Floats) -> Floats:
        """A network cannot be trusted beyond its training, so it is never asked to go there."""
        held = self._arrays
        return (np.clip(features, held["feature_low"], held["feature_high"]) - held["feature_centre"]) / held[
            "feature_scale"
        ]

    def _quantiles(self, features: Floats, fitted: Floats) -> Floats:
        """Of the truth, were the library right: quantile × fit × property, with masses as logarithms."""
        held = self._arrays
        inputs = self.inputs(features)
        location, scale = (
            evaluate(held[f"{name}_weights"], inputs).mean(axis=0) for name in ("location", "scale")
        )
        shapes = np.sort(
            np.einsum("npt,pqt->qnp", shape_terms(inputs, location), held["shape_weights"]), axis=0
        )
        return as_learnt(fitted) - (location + positive(scale) * shapes) * held["residual_scale"]

    def intervals(self, features: Floats, fitted: Floats, to_total: Floats | None = None) -> Arrays:
        """For rows of features, and of values in the order of ``PROPERTIES``.

        ``to_total`` is the factor from each stellar mass to that of the whole galaxy.
        """
        quantiles = self._quantiles(features, fitted)
        columns = {}
        kinds = kind_weights(fitted) if "library_offset" in self._arrays else None
        for name in (*PROPERTIES, *["mass_stellar_total"] * (to_total is not None)):
            p = PROPERTIES.index(name.removesuffix("_total"))
            ends = quantiles[:, :, p]
            if to_total is not None and name not in PROPERTIES:
                ends = _widened(ends + np.log10(to_total), _APERTURE_SCATTER)
            if kinds is not None:
                offset, scatter = (
                    kinds @ self._arrays[f"library_{part}"][:, p] for part in ("offset", "scatter")
                )
                columns[f"{name}_error_noise"] = (ends[1] - ends[3]) / 2
                columns[f"{name}_error_systematic"] = np.where(np.isnan(ends[2]), np.nan, scatter)
                ends = np.minimum(_widened(ends + offset, scatter), _CEILING[p])
            ends = 10**ends if _IS_MASS[p] else np.maximum(ends, _FLOOR[p])
            columns |= {f"{name}_{end}": values for end, values in zip(QUANTILES, ends, strict=True)}
        return columns

    def outside(self, features: Floats) -> list[str]:
        """In what a fit is unlike every training mock."""
        held = self._arrays
        within = (features >= held["feature_low"] - MARGINS) & (features <= held["feature_high"] + MARGINS)
        names = [name for name, inside in zip(FEATURES, within, strict=True) if not inside]
        far = np.linalg.norm(self.inputs(features) @ held["whitening"]) > held["largest_distance"]
        return names or ["combination"] * bool(far)

    def apply(self, features: Floats, values: Mapping[str, Any], flags: Sequence[str]) -> dict[str, Any]:
        """The variables that a calibration adds to one fit."""
        to_total = np.array(
            [
                values["mass_stellar_total"] / values["mass_stellar"]
                if "mass_stellar_total" in values
                else np.nan
            ]
        )
        intervals = self.intervals(
            features[None], np.array([[values[name] for name in PROPERTIES]]), to_total
        )
        unlike = self.outside(features) + ["chi2"] * ("high_chi2" in flags)
        return {name: float(value[0]) for name, value in intervals.items()} | {
            "outside_calibration": "|".join(unlike)
        }

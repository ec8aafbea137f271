"""A calibration in use: from what is known of one fit to the quantiles of (fitted − true).

A quantile is location + scale × shape. The first two are means of small neural networks, and the third is
linear in a few terms. A calibration names its own features and properties, so new ones leave it usable.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from popfit.calibration.features import FEATURES, LEAST_SSFR, features_for
from popfit.calibration.networks import evaluate
from popfit.models.parts import Setup
from popfit.models.settings import FitSettings
from popfit.schema.error_bars import OUTSIDE_CALIBRATION, calibrated, error_parts
from popfit.schema.fits import HISTORY, MASS_STELLAR_TOTAL, PROPERTIES
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity, names_of
from popfit.support.numerics.arrays import Arrays, Floats

# A high quantile of (fitted − true) gives a low end of the truth.
QUANTILES = {"high95": 0.025, "high68": 0.16, "corrected": 0.5, "low68": 0.84, "low95": 0.975}
# A library term is tabulated at these light-weighted ages and metallicities, and runs linearly between them.
KINDS = np.array(list(product((8.8, 9.3, 9.7), (-0.6, -0.2, 0.15))))
TERMS = ("constant", "log_snr_per_angstrom", "u_g", "location", "fitted value")

# Of the light, for a spectrum to stand for its galaxy; see docs/validation.md.
LEAST_APERTURE_FRACTION = 0.3

_SIGMAS = np.array([[1.96], [1.0], [0.0], [-1.0], [-1.96]])  # of a Gaussian, at each of the QUANTILES' ends
APERTURE_SCATTER = 0.1  # dex in M/L at a given colour (Taylor et al. 2011)
_ROUNDING_DEX = 1e-3  # so that an age at its limit is still below it once printed
_SMALLEST_SCALE = 0.05  # of the scatter of all the residuals


class Names(NamedTuple):
    """What the columns of a calibration's inputs and outputs are."""

    features: tuple[str, ...]
    properties: tuple[str, ...]

    @classmethod
    def of(cls, settings: FitSettings) -> "Names":
        """Choose those of a new calibration."""
        further = (
            *(() if settings.named_model.is_calibrated_on_atlas else HISTORY),
            *[MASS_STELLAR_TOTAL] * (settings.photometry != "total"),
        )
        return cls(features_for(settings), (*PROPERTIES, *names_of(further)))

    def fitted(self, row: Mapping[str, Any], is_joint: bool) -> list[float]:
        """Pick a fit's values. Only that of a joint fit has a total mass of its own."""
        return [
            row["mass_stellar" if name == MASS_STELLAR_TOTAL.name and not is_joint else name]
            for name in self.properties
        ]

    @property
    def margins(self) -> Floats:
        return np.array([FEATURES[name] for name in self.features])


def _floors(fitted: Floats, properties: Sequence[str]) -> Floats:
    is_rate = np.array([QUANTITIES[name].units == "solMass/yr" for name in properties])
    return np.where(is_rate, LEAST_SSFR * fitted[..., [properties.index("mass_formed")]], 0)


def as_learnt(values: Floats, properties: Sequence[str], fitted: Floats | None = None) -> Floats:
    """Take the logarithm of what goes as the mass, so that no residual depends on the flux's scale.

    A rate first gains a floor, from the mass that was ``fitted``.
    """
    is_mass = np.array([QUANTITIES[name].scales_with == "mass" for name in properties])
    values = values + _floors(values if fitted is None else fitted, properties)
    values[..., is_mass] = np.log10(values[..., is_mass])
    return values


def positive(scale: Floats) -> Floats:
    return np.maximum(scale, _SMALLEST_SCALE)


def shape_terms(inputs: Floats, location: Floats, names: Names) -> Floats:
    """Evaluate ``TERMS``: fit × property × term."""
    column_of = names.features.index
    alike = {"sfr_10": "log_ssfr_10", "sfr_100": "log_ssfr_100"} | {name: name for name in names.features}
    own = [column_of(alike.get(name, "log_mass_to_light")) for name in names.properties]
    shared = [np.ones((len(inputs), 1)), *(inputs[:, [column_of(name)]] for name in TERMS[1:3])]
    return np.stack(np.broadcast_arrays(*shared, location, inputs[:, own]), axis=-1)


def kind_weights(fitted: Floats, properties: Sequence[str], kinds: Floats = KINDS) -> Floats:
    """Share each fit out among the kinds of galaxy: fit × kind."""
    by_age, by_z = (
        np.column_stack(
            [np.interp(fitted[:, properties.index(name)], nodes, node) for node in np.eye(len(nodes))]
        )
        for name, nodes in zip(("log_age_light", "log_z_light"), map(np.unique, kinds.T), strict=True)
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
        measured = [
            QUANTITIES[name] for name in dict.fromkeys([*self.names.properties, MASS_STELLAR_TOTAL.name])
        ]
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

    def intervals(
        self,
        features: Floats,
        fitted: Floats,
        to_total: Floats | None = None,
        max_age: Floats | float = math.inf,
        is_small_aperture: bool = False,
    ) -> Arrays:
        """Give the columns of ``quantities`` for rows of features and of fitted values.

        ``to_total`` is the factor from each stellar mass to that of the whole galaxy, and ``max_age``
        the age limit of each fit. A joint fit has a total mass of its own, which is as uncertain as a
        scaled one if it ``is_small_aperture``: the mocks are alike inside and outside theirs.
        """
        properties = self.names.properties
        quantiles = self._quantiles(features, fitted)
        if is_small_aperture and to_total is None:
            number = properties.index(MASS_STELLAR_TOTAL.name)
            quantiles[:, :, number] = _widened(quantiles[:, :, number], APERTURE_SCATTER)
        wanted = [(name, number, quantiles[:, :, number]) for number, name in enumerate(properties)]
        if to_total is not None:
            number = properties.index("mass_stellar")
            total = _widened(quantiles[:, :, number] + np.log10(to_total), APERTURE_SCATTER)
            wanted.append((MASS_STELLAR_TOTAL.name, number, total))
        has_term = "library_offset" in self._arrays
        kinds = kind_weights(fitted, properties, self._arrays.get("kinds", KINDS)) if has_term else None
        floors = _floors(fitted, properties)
        columns = {}
        for name, number, ends in wanted:
            floor, ceiling = QUANTITIES[name].limits
            if kinds is not None:
                offset = kinds @ self._arrays["library_offset"][:, number]
                scatter = kinds @ self._arrays["library_scatter"][:, number]
                columns[f"{name}_error_noise"] = (ends[1] - ends[3]) / 2
                columns[f"{name}_error_systematic"] = np.where(np.isnan(ends[2]), np.nan, scatter)
                ends = np.minimum(_widened(ends + offset, scatter), ceiling)
            if QUANTITIES[name].kind == "log age":
                ends = np.minimum(ends, np.log10(max_age) - _ROUNDING_DEX)
            ends = np.maximum(
                10**ends - floors[:, number] if QUANTITIES[name].scales_with == "mass" else ends, floor
            )
            columns |= {f"{name}_{end}": values for end, values in zip(QUANTILES, ends, strict=True)}
        return columns

    def _vector(self, features: Mapping[str, float]) -> Floats:
        return np.array([features[name] for name in self.names.features])

    def intervals_of(
        self, features: Mapping[str, float], row: Mapping[str, Any], setup: Setup
    ) -> dict[str, Any]:
        """Give one fit its corrected values and intervals."""
        fitted = np.array([self.names.fitted(row, setup.is_joint)])
        to_total = np.array([row.get(MASS_STELLAR_TOTAL.name, np.nan) / row["mass_stellar"]])
        columns = self.intervals(
            self._vector(features)[None],
            fitted,
            None if setup.is_joint else to_total,
            setup.decisions.max_age,
            is_small_aperture=bool(to_total[0] * LEAST_APERTURE_FRACTION > 1),
        )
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

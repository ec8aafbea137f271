"""Learning a calibration from fits of known truth."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import linprog

from popfit.calibration.intervals import QUANTILES, Calibration, Names, as_learnt, positive, shape_terms
from popfit.calibration.networks import HIDDEN_LAYERS, evaluate
from popfit.support.numerics.arrays import Arrays, Floats, Mask

RunAll = Callable[[Sequence[Callable[[], Floats]]], list[Floats]]

MEMBERS = 12
_STREAM = 6
_EPOCHS = 80
_FARTHEST = 6.0  # residuals beyond this many scatters would steer a least-squares fit
_RIDGE = 0.02  # keeps features that barely vary from deciding what is far


def count_calls(names: Names) -> int:
    """Count the calls that ``learn`` hands to its ``run``."""
    return 2 * MEMBERS + len(names.properties) * len(QUANTILES)


def _one_by_one(calls: Sequence[Callable[[], Floats]]) -> list[Floats]:
    return [call() for call in calls]


def _network(inputs: Floats, targets: Floats, penalty: float, seed: int) -> Floats:
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=HIDDEN_LAYERS,
        alpha=penalty,
        batch_size=min(200, max(len(inputs) // 10, 1)),
        learning_rate_init=2e-3,
        max_iter=_EPOCHS,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings(action="ignore"):  # it is meant to stop before it has converged
        network.fit(inputs.astype(np.float32), targets.astype(np.float32))
    layers = zip(network.coefs_, network.intercepts_, strict=True)
    return np.concatenate([np.vstack(layer).ravel() for layer in layers])


def _ensemble(
    inputs: Floats, targets: Floats, halves: Mask, penalty: float, seed: int, run: RunAll
) -> tuple[Floats, Floats]:
    """The weights of a network for each half, and each row's mean prediction by those that never saw it."""
    members = [
        partial(_network, inputs[half], targets[half], penalty, seed + n) for n, half in enumerate(halves)
    ]
    weights = np.array(run(members), float)
    unseen = ~halves[:, :, None]
    return weights, (evaluate(weights, inputs, targets.shape[1]) * unseen).sum(axis=0) / unseen.sum(axis=0)


def quantile_regression(terms: Floats, values: Floats, share: float) -> Floats:
    """Through the dual linear programme, which has one constraint per term and not one per row."""
    dual = linprog(-values, A_eq=terms.T, b_eq=(1 - share) * terms.sum(axis=0), bounds=(0, 1))
    return -dual.eqlin.marginals


def learn(
    features: Floats, fitted: Floats, true: Floats, names: Names, seed: int, run: RunAll = _one_by_one
) -> Arrays:
    """Learn the arrays of one method's ``Calibration``.

    Each stage learns from what the one before got wrong on mocks that it had not seen, so overfitting
    cannot narrow the intervals.
    """
    residuals = as_learnt(fitted, names.properties) - as_learnt(true, names.properties, fitted)
    arrays = {
        "feature_low": features.min(axis=0),
        "feature_high": features.max(axis=0),
        "feature_centre": features.mean(axis=0),
        "feature_scale": np.maximum(features.std(axis=0), names.margins),
        "residual_scale": np.maximum(np.ptp(np.percentile(residuals, [16, 84], axis=0), axis=0) / 2, 1e-6),
    }
    inputs = Calibration(arrays, names).inputs(features)
    residuals = residuals / arrays["residual_scale"]
    variances, directions = np.linalg.eigh(np.cov(inputs.T))
    arrays["whitening"] = directions / np.sqrt(variances + _RIDGE)
    arrays["largest_distance"] = np.asarray(np.linalg.norm(inputs @ arrays["whitening"], axis=1).max())

    rng = np.random.default_rng([seed, _STREAM])
    halves = rng.permuted(np.tile(np.arange(MEMBERS)[:, None] % 2 == 0, len(inputs)), axis=0)
    arrays["location_weights"], location = _ensemble(
        inputs, residuals.clip(-_FARTHEST, _FARTHEST), halves, 0.2, seed, run
    )
    left = residuals - location
    arrays["scale_weights"], scale = _ensemble(
        inputs, np.abs(left).clip(0, _FARTHEST), halves, 0.5, seed + MEMBERS, run
    )
    terms = shape_terms(inputs, location, names)
    standard = left / positive(scale)
    regressions = [
        partial(quantile_regression, terms[:, p], standard[:, p], share)
        for p in range(standard.shape[1])
        for share in QUANTILES.values()
    ]
    arrays["shape_weights"] = np.reshape(run(regressions), (standard.shape[1], len(QUANTILES), -1))
    return arrays

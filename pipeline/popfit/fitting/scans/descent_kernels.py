"""The small dense problems inside the continuous descent."""

import numpy as np

from popfit.fitting.solvers.gram_kernels import dense_gram
from popfit.fitting.solvers.nnls_kernels import nnls
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import kernel


@kernel
def solve_products(products: Floats, size: int) -> tuple[Floats, float]:
    """Solve NNLS from the Gram matrix of ``size`` columns followed by the data."""
    gram = dense_gram(products[:size, :size].copy())
    return nnls(gram, products[size, :size].copy(), max(products[size, size], 0.0))


@kernel
def bounded_step(products: Floats, slopes: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, float]:
    """Solve the linearised problem for the coefficients and a step between ``low`` and ``high``.

    ``products`` is the Gram matrix of the columns and the data. ``slopes`` holds the products of
    those, and then of the model's derivatives, with the derivatives. Returns step, coefficients, χ².
    """
    data = products.shape[0] - 1
    parameters = low.size
    first = data + 1
    size = data + 1 + parameters
    step = np.zeros(parameters)
    free = np.array([high[d] > low[d] and slopes[first + d, d] > 0 for d in range(parameters)])
    work = np.empty((size, size))
    pivots = np.zeros((parameters, size))
    while True:
        for i in range(size):
            for j in range(i + 1):
                work[i, j] = work[j, i] = products[i, j] if i < first else slopes[j, i - first]
        for d in range(parameters):
            if not free[d]:
                for i in range(size):
                    work[data, i] -= step[d] * work[first + d, i]
                for i in range(size):
                    work[i, data] -= step[d] * work[i, first + d]
        for d in range(parameters):
            if free[d]:
                pivot = pivots[d]
                for i in range(size):
                    pivot[i] = work[first + d, i]
                pivot[first + d] += 1e-10 * slopes[first + d, d]
                for i in range(size):
                    for j in range(size):
                        work[i, j] -= pivot[i] * pivot[j] / pivot[first + d]
        coefficients, chi2 = solve_products(work, data)
        worst = -1
        excess = 0.0
        for d in range(parameters - 1, -1, -1):
            if free[d]:
                value = pivots[d, data]
                for i in range(data):
                    value -= pivots[d, i] * coefficients[i]
                for later in range(d + 1, parameters):
                    value -= pivots[d, first + later] * step[later] if free[later] else 0.0
                step[d] = value / pivots[d, first + d]
                beyond = max(low[d] - step[d], step[d] - high[d]) / (high[d] - low[d])
                if beyond > excess:
                    worst = d
                    excess = beyond
        if worst < 0:
            return step, coefficients, chi2
        step[worst] = min(max(step[worst], low[worst]), high[worst])
        free[worst] = False


@kernel
def next_working_set(slope: Floats, track: Indices, active: Indices, capacity: int) -> Indices:
    """Choose the active templates, then the peaks of ``slope`` along age, then the neighbours of both.

    Neighbouring ages are nearly parallel, so the steepest templates alone would all be one candidate.
    """
    size = slope.size
    score = np.zeros(size)
    for j in range(size):
        rises = j == 0 or track[j - 1] != track[j] or slope[j] >= slope[j - 1]
        falls = j == size - 1 or track[j + 1] != track[j] or slope[j] > slope[j + 1]
        if slope[j] > 0 and rises and falls:
            score[j] = slope[j]
    chosen = np.empty(capacity, np.int64)
    taken = np.zeros(size, np.bool_)
    count = 0
    for j in active:
        chosen[count] = j
        taken[j] = True
        count += 1
    for _ in range((capacity - count + 1) // 2):
        j = int(score.argmax())
        if score[j] > 0 and not taken[j]:
            chosen[count] = j
            taken[j] = True
            count += 1
        score[j] = 0
    centres = count
    for distance in range(1, 4):
        for i in range(centres):
            for j in (chosen[i] - distance, chosen[i] + distance):
                if count < capacity and 0 <= j < size and not taken[j] and slope[j] > 0:
                    chosen[count] = j
                    taken[j] = True
                    count += 1
    return chosen[:count]

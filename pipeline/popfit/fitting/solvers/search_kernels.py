"""The state of a DynBaS search, and the projections that take it one template deeper."""

from typing import NamedTuple

import numpy as np

from popfit.fitting.solvers.gram_kernels import Gram, ensure_row
from popfit.fitting.solvers.nnls_kernels import Workspace, new_workspace
from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel, kernel

MAX_COMPONENTS = 4
IMPROVEMENT = 1e-12  # of yᵀy: smaller gains in χ² are rounding
DEPENDENT = 1e-13  # sin² of the angle to the chosen templates


class Search(NamedTuple):
    """Row ``d`` of each array describes the problem once ``d`` chosen templates are projected out."""

    chosen: Indices
    best: Indices
    best_values: Floats
    axes: Floats  # every template's coordinate along the d-th orthonormalised choice; one spare row of zeros
    overlap: Floats  # m·y
    gradient: Floats  # m·r
    norm2: Floats  # m·m
    scalars: Floats  # y·y, y·r, r·r, and y's coordinate along the d-th axis
    turn: Floats  # the multiple of y that is added to r
    cursor: Indices
    closed_at: Indices  # the depth at which a template's branch was finished, or -1
    order: Indices
    shortfall: Floats  # see measure_shortfalls
    margin: Floats
    back: Floats  # inverse of the chosen templates' Cholesky factor
    trial: Floats
    peeled: Workspace  # NNLS on the templates that are still open


@kernel
def new_search(size: int) -> Search:
    depth = MAX_COMPONENTS
    return Search(
        np.zeros(depth, np.int64),
        np.zeros(depth, np.int64),
        np.zeros(depth),
        np.zeros((depth, size)),
        np.empty((depth, size)),
        np.empty((depth, size)),
        np.empty((depth, size)),
        np.zeros((depth, 4)),
        np.empty(depth),
        np.empty(depth, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size),
        np.empty(size),
        np.zeros((depth, depth)),
        np.empty(depth),
        new_workspace(size),
    )


@inner_kernel
def choose(s: Search, depth: int, j: int) -> tuple[float, float, float]:
    """Add template ``j``. Returns its inverse length and its coordinates along the first two axes."""
    s.chosen[depth] = j
    inverse = 1 / np.sqrt(s.norm2[depth, j])
    s.scalars[depth, 3] = s.overlap[depth, j] * inverse
    s.back[depth, depth] = inverse
    for i in range(depth):
        value = 0.0
        for k in range(i, depth):
            value -= s.back[i, k] * s.axes[k, j]
        s.back[i, depth] = value * inverse
    return inverse, s.axes[0, j] if depth > 0 else 0.0, s.axes[1, j] if depth > 1 else 0.0


@inner_kernel
def descend(s: Search, gram: Gram, depth: int, j: int) -> None:
    """Choose template ``j`` and project it out, to give the problem at ``depth + 1``."""
    inverse, along0, _ = choose(s, depth, j)
    y_along = s.scalars[depth, 3]
    r_along = s.gradient[depth, j] * inverse
    ensure_row(gram, j)
    row = gram.matrix[j]
    axis = s.axes[depth]
    previous = s.axes[0 if depth else MAX_COMPONENTS - 1]
    for k in range(row.size):
        axis[k] = (row[k] - along0 * previous[k]) * inverse
    for old, new, amount in (
        (s.overlap[depth], s.overlap[depth + 1], y_along),
        (s.gradient[depth], s.gradient[depth + 1], r_along),
    ):
        for k in range(row.size):
            new[k] = old[k] - amount * axis[k]
    old = s.norm2[depth]
    new = s.norm2[depth + 1]
    for k in range(row.size):
        new[k] = old[k] - axis[k] * axis[k]
    s.scalars[depth + 1, 0] = s.scalars[depth, 0] - y_along * y_along
    s.scalars[depth + 1, 1] = s.scalars[depth, 1] - y_along * r_along
    s.scalars[depth + 1, 2] = s.scalars[depth, 2] - r_along * r_along

"""Hamiltonian Monte Carlo (Neal 2011), with a chain in each lane. The chains take their steps together."""

import math
from typing import Any, NamedTuple

from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel, kernel
from popfit.support.numerics.lane_matrices import Linear, dot, multiply
from popfit.support.numerics.lanes import LANES, LaneArray, Lanes, in_any, spread, total, where, with_lanes

_WANTED_ACCEPTANCE = 0.75
_MOST_STEPS = 250
_MOST_BOUNCES = 20


def log_density(density: Any, point: LaneArray, gradient: LaneArray) -> Lanes:
    """Return the logarithm of a density, and fill in its gradient. Each kind of density implements it.

    A density is a named tuple. In its ``outputs`` it leaves what else it has found of the point.
    """
    raise NotImplementedError


class Walls(NamedTuple):
    """Those from which a trajectory bounces, by each dimension that has any."""

    dimensions: Indices
    hit: Indices  # room for a list of them
    limits: Floats  # low, high, and the inverse of the metric's width
    normals: Floats  # as momenta
    recoils: Floats  # the same, as velocities


class Chains(NamedTuple):
    """The random numbers are drawn beforehand, a row for each trajectory."""

    metric: Linear  # from a momentum, which is standard normal, to a velocity
    walls: Walls
    momenta: LaneArray
    durations: Floats
    step_factors: LaneArray
    uniforms: LaneArray
    draws: LaneArray  # trajectory + 1 × dimension; the first is the start
    gradients: LaneArray  # at the draws
    product: LaneArray  # room for a velocity or a force


@inner_kernel
def _kick(chains: Chains, gradient: LaneArray, momentum: LaneArray, time: Lanes) -> None:
    multiply(chains.metric.back, gradient, chains.product)
    for i in range(momentum.size):
        momentum[i] += time * chains.product[i]


@inner_kernel
def _drift(walls: Walls, point: LaneArray, momentum: LaneArray, velocity: LaneArray, time: Lanes) -> None:
    """Move in a straight line, bouncing off the walls. A chain that is caught between them gets NaN."""
    for _ in range(_MOST_BOUNCES):
        first, until, n_hit = spread(-1), time, 0
        for wall, i in enumerate(walls.dimensions):
            reached = point[i] + until * velocity[i]
            beyond = reached - min(max(reached, walls.limits[wall, 0]), walls.limits[wall, 1])
            is_hit = beyond != 0
            if in_any(is_hit):
                first, until = where(is_hit, wall, first), where(is_hit, until - beyond / velocity[i], until)
                walls.hit[n_hit], n_hit = wall, n_hit + 1
        for i in range(point.size):
            point[i] += until * velocity[i]
        for wall in walls.hit[:n_hit]:
            i = walls.dimensions[wall]
            point[i] = min(max(point[i], walls.limits[wall, 0]), walls.limits[wall, 1])
            impulse = where(first == wall, -2 * walls.limits[wall, 2] * velocity[i], 0)
            for k in range(momentum.size):
                momentum[k] += impulse * walls.normals[wall, k]
            for k in range(point.size):
                velocity[k] += impulse * walls.recoils[wall, k]
        time -= until
        if not in_any(time > 0):
            return
    momentum[0] = where(time > 0, math.nan, momentum[0])


@kernel
def run_chains(any_density: Any, any_chains: Chains, step_size: float, adaptation: float) -> float:
    """Make every draw. Return the step size, which moves towards a good one as fast as ``adaptation``."""
    density, chains = with_lanes(any_density), with_lanes(any_chains)
    draws, gradients = chains.draws, chains.gradients
    value = end = log_density(density, draws[0], gradients[0])
    for n in range(chains.durations.size):
        point, gradient, momentum = draws[n + 1], gradients[n + 1], chains.momenta[n]
        for i in range(point.size):
            point[i] = draws[n, i]
        energy = dot(momentum, momentum) / 2 - value
        step = step_size * chains.step_factors[n]
        _kick(chains, gradients[n], momentum, step / 2)
        for left in range(int(min(chains.durations[n] / step_size, _MOST_STEPS)), -1, -1):
            multiply(chains.metric.forward, momentum, chains.product)
            _drift(chains.walls, point, momentum, chains.product, step)
            end = log_density(density, point, gradient)
            _kick(chains, gradient, momentum, step * (1.0 if left else 0.5))

        gain = energy - dot(momentum, momentum) / 2 + end
        chance = where(gain * gain < math.inf, math.exp(min(gain, 0.0)), 0.0)
        is_accepted = chains.uniforms[n] < chance
        value = where(is_accepted, end, value)
        for i in range(point.size):
            point[i] = where(is_accepted, point[i], draws[n, i])
            gradient[i] = where(is_accepted, gradient[i], gradients[n, i])
        # A density with small jumps has some refusals however short the step, so short steps ask for less.
        wanted = min(_WANTED_ACCEPTANCE, 0.45 + 3 * step_size)
        step_size *= math.exp(adaptation * (total(chance) / LANES - wanted) / math.sqrt(n + 1))
    return step_size


@kernel
def evaluate(any_density: Any, any_points: LaneArray, any_found: LaneArray) -> None:
    """Fill in a row for each row of points: the log density, its gradient, and the density's outputs."""
    density, points, found = with_lanes(any_density), with_lanes(any_points), with_lanes(any_found)
    size = points.shape[1]
    for n in range(len(points)):
        row = found[n]
        row[0] = log_density(density, points[n], row[1 : 1 + size])
        for i in range(density.outputs.size):
            row[1 + size + i] = density.outputs[i]

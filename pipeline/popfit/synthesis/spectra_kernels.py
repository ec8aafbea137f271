"""Broadening of many spectra that each have their own σ. A vector holds one pixel of several spectra."""

from typing import NamedTuple

import numpy as np

from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inner_kernel, kernel
from popfit.support.numerics.simd import LANES, fma, load, multiply, splat, store, subtract

REACH = 4.5  # σ; 7e-6 of a Gaussian lies beyond
_STRETCH = 256  # pixels that are moved between rows and lanes at a time


class BroadeningPlan(NamedTuple):
    """Nodes even in ln λ, between the source's pixels and the edges of the new ones."""

    source_widths: Floats
    node_pixel: Indices  # the source pixel that each node falls in
    node_depth: Floats  # and how many Å into it
    edge_node: Indices  # the first of the four nodes that each edge is interpolated from
    edge_weights: Floats  # their weights, then the inverse width of the pixel that the edge starts


@inner_kernel
def _integrate(plan: BroadeningPlan, spectra: Floats, rows: Indices, lanes: Floats, nodes: Floats) -> None:
    """Compute the running integral of each spectrum, at the nodes."""
    running = splat(0.0)
    n = 0
    for start in range(0, spectra.shape[1], lanes.shape[0]):
        stop = min(start + lanes.shape[0], spectra.shape[1])
        for lane in range(rows.size):
            source = spectra[rows[lane], start:stop]
            for q in range(source.size):
                lanes[q, lane] = source[q]
        for q in range(start, stop):
            flux = load(lanes, (q - start) * LANES)
            while n < plan.node_pixel.size and plan.node_pixel[n] == q:
                store(nodes, n * LANES, fma(flux, splat(plan.node_depth[n]), running))
                n += 1
            running = fma(flux, splat(plan.source_widths[q]), running)


@inner_kernel
def _smooth(nodes: Floats, taps: Floats, first: int, stop: int) -> None:
    """Convolve the nodes with ``taps``, in place.

    Node ``n`` ends up half the taps' length earlier, where nothing reads it any more.
    """
    half = taps.shape[0] // 2
    for n in range(first - half, stop - half, 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
        for k in range(taps.shape[0]):
            tap = load(taps, k * LANES)
            at = (n + k) * LANES
            s0 = fma(tap, load(nodes, at), s0)
            s1 = fma(tap, load(nodes, at + LANES), s1)
            s2 = fma(tap, load(nodes, at + 2 * LANES), s2)
            s3 = fma(tap, load(nodes, at + 3 * LANES), s3)
            s4 = fma(tap, load(nodes, at + 4 * LANES), s4)
            s5 = fma(tap, load(nodes, at + 5 * LANES), s5)
            s6 = fma(tap, load(nodes, at + 6 * LANES), s6)
            s7 = fma(tap, load(nodes, at + 7 * LANES), s7)
        for step, smoothed in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(nodes, (n + step) * LANES, smoothed)


@inner_kernel
def _difference(
    plan: BroadeningPlan, nodes: Floats, shift: int, rows: Indices, lanes: Floats, out: Floats
) -> None:
    previous = splat(0.0)
    for e in range(plan.edge_node.size):
        value = splat(0.0)
        at = (plan.edge_node[e] - shift) * LANES
        for k in range(4):
            value = fma(splat(plan.edge_weights[e, k]), load(nodes, at + k * LANES), value)
        if e:
            place = (e - 1) % _STRETCH
            store(
                lanes, place * LANES, multiply(subtract(value, previous), splat(plan.edge_weights[e - 1, 4]))
            )
            if place == _STRETCH - 1 or e == out.shape[1]:
                for lane in range(rows.size):
                    target = out[rows[lane], e - 1 - place : e]
                    for q in range(target.size):
                        target[q] = lanes[q, lane]
        previous = value


@kernel
def _aligned(rows: int) -> Floats:
    """Allocate zeros whose every vector lies within one cache line."""
    block = np.zeros((rows + 1) * LANES)
    skip = -(np.int64(block.ctypes.data) // 8) % LANES
    return block[skip : skip + rows * LANES].reshape(rows, LANES)


@kernel
def broaden_rows(
    plan: BroadeningPlan, spectra: Floats, sigma_nodes: Floats, order: Indices, out: Floats
) -> None:
    """Smooth each spectrum's running integral, and difference it at the new edges.

    Whatever the smoothing does, the flux between two far edges is conserved. ``order`` sorts by σ.
    """
    nodes = _aligned(plan.node_pixel.size + 8)
    lanes = _aligned(_STRETCH)
    for start in range(0, order.size, LANES):
        rows = order[start : start + LANES]
        half = int(REACH * sigma_nodes[rows[-1]] + 0.5)
        taps = _aligned(2 * half + 1)
        for lane in range(rows.size):
            sigma = max(sigma_nodes[rows[lane]], 1e-3)
            tap_sum = 0.0
            for k in range(2 * half + 1):
                taps[k, lane] = np.exp(-0.5 * min(abs(k - half) / sigma, 20.0) ** 2)
                tap_sum += taps[k, lane]
            for k in range(2 * half + 1):
                taps[k, lane] /= tap_sum
        _integrate(plan, spectra, rows, lanes, nodes)
        _smooth(nodes, taps, plan.edge_node[0], plan.edge_node[-1] + 4)
        _difference(plan, nodes, half, rows, lanes, out)

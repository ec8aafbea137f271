"""Kernels for a banded matrix that broadens a spectrum and averages it over new pixels.

Row ``p`` holds ``weights[offsets[p]:][:counts[p]]`` and starts at library pixel ``starts[p]``.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from popfit.support.numerics.arrays import Floats, Indices
from popfit.support.numerics.compiled import inlined_kernel, kernel, reduction_kernel
from popfit.support.numerics.simd import LANES, fma, larger, load, multiply, smaller, splat, store, subtract

REACH = 5.0  # the Gaussian is followed to this many σ
BUNDLE = 4 * LANES  # spectra that one pass carries side by side


def _smoothed_half_modulus(u: Floats) -> Floats:
    """Return |t| / 2 convolved with a unit Gaussian, for t² = REACH² (u + 1) / 2."""
    t = REACH * np.sqrt((u + 1) / 2)
    return np.exp(-t * t / 2) / np.sqrt(2 * np.pi) + t * np.vectorize(math.erf)(t / np.sqrt(2)) / 2


# Good to 1e-8, and unlike erf it vectorises.
_SERIES = Chebyshev.interpolate(_smoothed_half_modulus, 15).convert(kind=Polynomial).coef


@inlined_kernel
def _cubic(u: Any, u2: Any, k: int) -> Any:
    low = fma(splat(_SERIES[k + 1]), u, splat(_SERIES[k]))
    return fma(fma(splat(_SERIES[k + 3]), u, splat(_SERIES[k + 2])), u2, low)


@inlined_kernel
def _smoothed_ramp(distance: Any, width: float) -> Any:
    """Return max(distance, 0) convolved with a Gaussian."""
    zero = splat(0.0)
    t = smaller(multiply(larger(distance, subtract(zero, distance)), splat(1 / width)), splat(REACH))
    u = fma(multiply(t, t), splat(2 / REACH**2), splat(-1.0))
    # Estrin's scheme: its chains are short enough for the processor to overlap them.
    u2 = multiply(u, u)
    u4 = multiply(u2, u2)
    high = fma(_cubic(u, u2, 12), u4, _cubic(u, u2, 8))
    low = fma(_cubic(u, u2, 4), u4, _cubic(u, u2, 0))
    value = fma(high, multiply(u4, u4), low)
    return fma(fma(t, splat(-0.5), value), splat(width), larger(distance, zero))


@kernel
def build_band(
    edges: Floats, lower: Floats, upper: Floats, widths: Floats
) -> tuple[Indices, Indices, Indices, Floats]:
    """Compute exact weights for a spectrum that is constant between ``edges``.

    ``edges`` end in 2 LANES of padding.
    """
    pixels = lower.size
    last_edge = edges.size - 2 * LANES - 1
    starts = np.empty(pixels, np.int64)
    counts = np.empty(pixels, np.int64)
    offsets = np.empty(pixels, np.int64)
    first = last = size = 0
    for p in range(pixels):
        low = lower[p] - REACH * widths[p]
        high = upper[p] + REACH * widths[p]
        while first > 0 and edges[first] > low:
            first -= 1
        while first < last_edge - 1 and edges[first + 1] <= low:
            first += 1
        while last > 1 and edges[last - 1] >= high:
            last -= 1
        while last < last_edge and edges[last] < high:
            last += 1
        starts[p] = first
        counts[p] = max(last - first, 1)
        offsets[p] = size
        size += counts[p]
    # Each row's covered share beyond every edge; neighbouring shares then differ by the weights.
    weights = np.empty(size + pixels + 2 * LANES)
    for p in range(pixels):
        offsets[p] += p
        low = splat(lower[p])
        high = splat(upper[p])
        scale = splat(1 / (upper[p] - lower[p]))
        for k in range(0, counts[p] + 1, LANES):
            edge = load(edges, starts[p] + k)
            below_high = _smoothed_ramp(subtract(high, edge), widths[p])
            below_low = _smoothed_ramp(subtract(low, edge), widths[p])
            store(weights, offsets[p] + k, multiply(subtract(below_high, below_low), scale))
    for k in range(0, size + pixels, LANES):
        store(weights, k, subtract(load(weights, k), load(weights, k + 1)))
    return starts, counts, offsets, weights


@reduction_kernel
def apply_to_one(starts: Indices, counts: Indices, offsets: Indices, weights: Floats, flux: Floats) -> Floats:
    """Return ``band @ flux``."""
    out = np.empty(starts.size)
    for p in range(starts.size):
        row = weights[offsets[p] :]
        values = flux[starts[p] :]
        mean = 0.0
        for k in range(counts[p]):
            mean += row[k] * values[k]
        out[p] = mean
    return out


@kernel
def apply_to_rows(
    starts: Indices,
    counts: Indices,
    offsets: Indices,
    weights: Floats,
    spectra: Floats,
    chosen: Indices,
    scale: Floats,
    out: Floats,
) -> None:
    """Set ``out[i] = scale * band @ spectra[chosen[i]]``."""
    first = starts.min()
    stop = (starts + counts).max()
    bundle = np.empty((stop - first, BUNDLE), spectra.dtype)
    results = np.empty((LANES, BUNDLE))
    for base in range(0, chosen.size, BUNDLE):
        members = min(BUNDLE, chosen.size - base)
        for tile in range(first, stop, 128):
            bundle[tile - first : tile - first + 128] = 0
            for i in range(members):
                source = spectra[chosen[base + i], tile : min(tile + 128, stop)]
                target = bundle[tile - first :]
                for q in range(source.size):
                    target[q, i] = source[q]
        for group in range(0, starts.size, LANES):
            filled = min(LANES, starts.size - group)
            for n in range(filled):
                p = group + n
                s0 = s1 = s2 = s3 = splat(0.0)
                at = (starts[p] - first) * BUNDLE
                row = np.uint64(offsets[p])
                for k in range(counts[p]):
                    weight = splat(weights[row + np.uint64(k)])
                    s0 = fma(weight, load(bundle, at), s0)
                    s1 = fma(weight, load(bundle, at + LANES), s1)
                    s2 = fma(weight, load(bundle, at + 2 * LANES), s2)
                    s3 = fma(weight, load(bundle, at + 3 * LANES), s3)
                    at += BUNDLE
                factor = splat(scale[p])
                store(results, n * BUNDLE, multiply(s0, factor))
                store(results, n * BUNDLE + LANES, multiply(s1, factor))
                store(results, n * BUNDLE + 2 * LANES, multiply(s2, factor))
                store(results, n * BUNDLE + 3 * LANES, multiply(s3, factor))
            for i in range(members):
                for n in range(filled):
                    out[base + i, np.uint64(group + n)] = results[n, i]


@kernel
def transpose_to_one(
    starts: Indices, counts: Indices, offsets: Indices, weights: Floats, vector: Floats
) -> Floats:
    """Return ``vector @ band``, from the first library pixel that the band touches to the last."""
    first = starts.min()
    out = np.zeros((starts + counts).max() - first)
    for p in range(starts.size):
        row = weights[offsets[p] :]
        target = out[starts[p] - first :]
        value = vector[p]
        for k in range(counts[p]):
            target[k] += value * row[k]
    return out


@kernel
def transpose_to_rows(
    starts: Indices, counts: Indices, offsets: Indices, weights: Floats, vectors: Floats, scale: Floats
) -> Floats:
    """Return ``(vectors * scale) @ band``, over the same pixels as ``transpose_to_one``."""
    first = starts.min()
    length = (starts + counts).max() - first
    out = np.empty((vectors.shape[0], length))
    values = np.zeros(LANES)
    for base in range(0, vectors.shape[0], LANES):
        members = min(LANES, vectors.shape[0] - base)
        sums = np.zeros((length, LANES))
        for p in range(starts.size):
            for i in range(members):
                values[i] = vectors[base + i, p] * scale[p]
            value = load(values, 0)
            at = (starts[p] - first) * LANES
            row = np.uint64(offsets[p])
            for k in range(counts[p]):
                store(sums, at, fma(splat(weights[row + np.uint64(k)]), value, load(sums, at)))
                at += LANES
        for i in range(members):
            for q in range(length):
                out[base + i, q] = sums[q, i]
    return out


@kernel
def hermite_bands(
    edges: Floats,
    lower: Floats,
    upper: Floats,
    widths: Floats,
    ratios: Floats,
    starts: Indices,
    counts: Indices,
    offsets: Indices,
    out: Floats,
) -> None:
    """Give the weights for the Gaussian's first four derivatives, each times (−σ)ⁿ, in the band's own layout.

    ``ratios`` is σ over the Gaussian's whole width.
    """
    for p in range(lower.size):
        width = widths[p]
        ratio = ratios[p]
        for k in range(counts[p] + 1):
            first = second = third = fourth = 0.0
            for side in range(2):
                t = ((upper[p] if side else lower[p]) - edges[starts[p] + k]) / width
                scale = (2 * side - 1) * width / (upper[p] - lower[p])
                density = scale * math.exp(-t * t / 2) / math.sqrt(2 * math.pi)
                first -= scale * ratio * math.erf(t / math.sqrt(2)) / 2
                second += ratio**2 * density
                third += ratio**3 * t * density
                fourth += ratio**4 * (t * t - 1) * density
            for order, share in enumerate((first, second, third, fourth)):
                if k:
                    out[order, offsets[p] + k - 1] -= share
                if k < counts[p]:
                    out[order, offsets[p] + k] += share

"""Compact bins of like S/N: accretion (Cappellari & Copin 2003), then a power diagram (Cappellari 2025)."""

import heapq
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from popfit.support.numerics.arrays import Floats, Indices, Mask

NO_BIN = -1
ENOUGH = 0.8  # of the target
_FARTHEST = 2.0  # from a growing bin's seed, in radii of a disc of its area
_STEPS = 25
_MOST_DISSOLVING = 10
_NEIGHBOURS = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]


def noise_factor(correlation: float, count: Any) -> Any:
    """Return the factor by which correlation raises a bin's noise, in the form of Husemann et al. (2013)."""
    return 1 + correlation * np.log10(np.maximum(count, 1))


@dataclass(frozen=True)
class _Pool:
    """The spaxels that need company. S/N is in units of the target."""

    places: Indices  # spaxel × (y, x)
    signal: Floats
    variance: Floats
    island: Indices
    correlation: float

    def measure(self, bins: Indices, size: int) -> tuple[Indices, Floats, Floats]:
        """Return the area, S/N and centre of each bin."""
        area = np.bincount(bins, minlength=size)
        signal, variance, y, x = (
            np.bincount(bins, values, size) for values in (self.signal, self.variance, *self.places.T)
        )
        noise = np.sqrt(variance + (area == 0)) * noise_factor(self.correlation, area)
        return area, signal / noise, np.column_stack([y, x]) / np.maximum(area, 1)[:, None]

    def nearest(self, centres: Floats, radii: Floats, islands: Indices) -> Indices:
        """Find each spaxel's bin on its own island, by the least d² − r².

        A third coordinate makes that a plain distance, and a fourth keeps the islands apart.
        """
        apart = 4.0 * (self.places.max() + radii.max() + 1)
        lifted = np.column_stack([centres, np.sqrt((radii**2).max() - radii**2), apart * islands])
        return KDTree(lifted).query(np.column_stack([self.places, 0 * self.signal, apart * self.island]))[1]


def _accrete(pool: _Pool) -> list[list[int]]:
    """Grow bins from the best spaxels outwards.

    One that is hemmed in before it is full gives up.
    """
    places = [(y, x) for y, x in pool.places.tolist()]
    free = {place: n for n, place in enumerate(places)}
    grown = []
    signals = pool.signal.tolist()
    variances = pool.variance.tolist()
    factors = noise_factor(pool.correlation, np.arange(len(places) + 1)).tolist()
    for seed in np.argsort(-pool.signal / np.sqrt(pool.variance), kind="stable").tolist():
        (y0, x0) = places[seed]
        members = list[int]()
        edge = [(0, y0, x0)]
        signal = 0.0
        variance = 0.0
        snr = 0.0
        while edge and snr < 1:
            squared, y, x = heapq.heappop(edge)
            if (y, x) not in free:
                continue
            if squared > _FARTHEST**2 * (len(members) + 1) / math.pi:
                break
            members.append(n := free.pop((y, x)))
            signal = signal + signals[n]
            variance = variance + variances[n]
            snr = signal / math.sqrt(variance) / factors[len(members)]
            for dy, dx in _NEIGHBOURS:
                if (y + dy, x + dx) in free:
                    heapq.heappush(edge, ((y + dy - y0) ** 2 + (x + dx - x0) ** 2, y + dy, x + dx))
        if snr >= ENOUGH:
            grown.append(members)
    return grown


def _tessellate(pool: _Pool) -> Indices:
    grown = _accrete(pool)
    # An island on which no bin grew becomes one bin.
    bare = np.setdiff1d(pool.island, [pool.island[members[0]] for members in grown])
    grown += [[n] for n in np.unique(pool.island, return_index=True)[1][bare - 1].tolist()]
    centres = np.array([pool.places[members].mean(axis=0) for members in grown])
    radii = np.sqrt([len(members) / math.pi for members in grown])
    islands = pool.island[[members[0] for members in grown]]
    for step in range(_STEPS + _MOST_DISSOLVING):
        bins = pool.nearest(centres, radii, islands)
        area, snr, moved = pool.measure(bins, radii.size)
        kept = area > 0
        if step < _STEPS:
            # (S/N)² goes about as the area. Half a step at a time keeps small bins from swinging.
            centres = moved
            radii = (radii + np.sqrt(area / math.pi) / np.clip(snr, 0.5, 2)) / 2
        else:
            best = np.zeros(islands.max() + 1)
            np.maximum.at(best, islands, snr)
            kept &= snr >= np.minimum(best[islands], ENOUGH)
            if kept.all():
                break
        centres = centres[kept]
        radii = radii[kept]
        islands = islands[kept]
    return bins


def in_reading_order(bin_map: Indices) -> Indices:
    """Renumber the bins from 0 by their first spaxels.

    Neighbours in the store then share rows of the cube.
    """
    inside = bin_map >= 0
    numbered = np.full(bin_map.shape, NO_BIN)
    _, first, bins = np.unique(bin_map[inside], return_index=True, return_inverse=True)
    numbered[inside] = first.argsort().argsort()[bins]
    return numbered


def bin_snr(bins: Indices, signal: Floats, noise: Floats, correlation: float) -> Floats:
    """Return the S/N of each bin, for spaxels whose bins are numbered from 0."""
    return (
        np.bincount(bins, signal)
        / np.sqrt(np.bincount(bins, noise**2))
        / noise_factor(correlation, np.bincount(bins))
    )


def adaptive_bins(
    signal: Floats, noise: Floats, usable: Mask, target: float, correlation: float = 0.0
) -> Indices:
    """Make a map of bins of S/N near ``target``.

    A region in which no bin comes near it is left out.
    """
    touching = np.ones((3, 3))
    alone = usable & (signal >= target * noise)
    faint = usable & ~alone
    bin_map = np.full(signal.shape, NO_BIN)
    bin_map[alone] = np.arange(alone.sum())
    if faint.any():
        islands = ndimage.label(faint, touching)[0][faint]
        pool = _Pool(np.argwhere(faint), signal[faint] / target, noise[faint] ** 2, islands, correlation)
        bin_map[faint] = alone.sum() + _tessellate(pool)
    bins = in_reading_order(bin_map)[usable]
    regions = ndimage.label(usable, touching)[0]
    reached = regions[usable][
        bin_snr(bins, signal[usable], noise[usable], correlation)[bins] >= ENOUGH * target
    ]
    return in_reading_order(np.where(np.isin(regions, reached), bin_map, NO_BIN))

"""The graph that bins a cube, and the bins as a source of spectra."""

import hashlib
import logging
from dataclasses import replace
from functools import partial

import numpy as np

from popfit.analysis.binning.gas import with_gas_bins
from popfit.analysis.binning.settings import Binning
from popfit.analysis.binning.tessellation import ENOUGH, NO_BIN, adaptive_bins, bin_snr, in_reading_order
from popfit.cluster.runner import Runner
from popfit.cluster.tasks import task
from popfit.errors import PopfitError, UsageError
from popfit.graphs.inputs import Inputs, Loader
from popfit.models.sky import ra_and_dec
from popfit.readers.catalogue import Entry
from popfit.readers.cubes import Bin, bin_name, load_bins, signal_and_noise
from popfit.readers.options import Overrides
from popfit.readers.spaxel_images import read_bin_map, read_spaxel_mask
from popfit.stores.layout import blocks_of
from popfit.support.numerics.arrays import Floats, Indices

log = logging.getLogger("popfit")

_SLAB = 2048  # spaxels in a task


def _measure(
    runner: Runner, cube: Inputs, entry: Entry, overrides: Overrides, window: tuple[float, float]
) -> Floats:
    """Make maps of the signal and the noise, of the continuum and then of the lines."""
    slabs = blocks_of(cube.length, _SLAB)
    runner.prefer_in_process(len(slabs) <= 4)
    runner.require_paths(*cube.paths)
    parts = runner.gather("S/N", [task(signal_and_noise, entry, overrides, window, slab) for slab in slabs])
    return np.concatenate(parts, axis=1).reshape(4, *cube.sizes.values())


def _sum_bins(
    cube: Inputs, entry: Entry, overrides: Overrides, correlation: float, bin_map: Indices
) -> Inputs:
    spaxels = np.flatnonzero(bin_map >= 0)
    numbers, owners, counts = np.unique(bin_map.flat[spaxels], return_inverse=True, return_counts=True)
    members = np.split(spaxels[owners.argsort(kind="stable")], counts.cumsum()[:-1])
    y, x = (np.bincount(owners, along) / counts for along in np.unravel_index(spaxels, bin_map.shape))
    sky = ra_and_dec(cube.notes.get("wcs", {}), x, y)
    bins = [
        Bin(number, members[n], (float(sky[0][n]), float(sky[1][n])) if sky else None)
        for n, number in enumerate(numbers.tolist())
    ]

    def loader(items: range) -> Loader:
        return partial(load_bins, entry, overrides, correlation, bins[items.start : items.stop])

    by_bin = {"bin": numbers, "source_index": numbers, "n_spaxels": counts, "bin_x": x, "bin_y": y}
    fixed = cube.fixed | {name: (("bin",), values) for name, values in by_bin.items()}
    fixed["bin_map"] = (tuple(cube.sizes), bin_map)
    return replace(
        cube,
        sizes={"bin": numbers.size},
        map_sizes=cube.sizes,
        loader=loader,
        name=lambda index: bin_name(entry, numbers[index]),
        fixed=fixed,
        mocks=None,
        mocks_fingerprint="",
        bands=(),
    )


def binned_inputs(
    runner: Runner,
    cube: Inputs,
    entry: Entry,
    overrides: Overrides,
    binning: Binning,
    window: tuple[float, float],
    keeps_gas: bool,
) -> Inputs:
    """``window`` is the fit's range of wavelengths, over which the S/N is measured."""
    shape = tuple(cube.sizes.values())
    correlation = binning.correlated_noise
    if len(shape) != 2 or "input_path" not in cube.notes:
        [first] = cube.loader(range(1))()
        cause = first.galaxy if isinstance(first.galaxy, str) else "is not a cube with two spatial axes"
        raise UsageError(f"{entry.path}: cannot be binned: {cause}")
    if "bin" in cube.sizes:
        raise UsageError(f"{entry.path}: cannot be binned while one of its own axes is called bin")
    masked = read_spaxel_mask(binning.spaxel_mask, shape) if binning.spaxel_mask else np.zeros(shape, bool)
    given = read_bin_map(binning.bin_map, shape) if binning.bin_map else None
    signal, noise, line_flux, line_error = _measure(runner, cube, entry, overrides, window)
    usable = np.isfinite(signal) & (noise > 0) & ~masked
    if binning.bin_snr is not None:
        has_stars = usable & (signal >= binning.sky_snr * noise)
        bin_map = adaptive_bins(signal, noise, has_stars, binning.bin_snr, correlation)
        if keeps_gas:
            bin_map = with_gas_bins(bin_map, line_flux, line_error, usable, binning.bin_snr, correlation)
        usable = has_stars
    elif given is None:
        bin_map = in_reading_order(np.where(usable, np.arange(cube.length).reshape(shape), NO_BIN))
    else:
        bin_map = np.where(usable, given, NO_BIN)
    if not (inside := bin_map >= 0).any():
        cause = (
            "no region reaches --bin-snr"
            if usable.any() and binning.bin_snr
            else "every spaxel is empty, masked or sky"
        )
        raise PopfitError(f"{entry.path}: has no bin: {cause}")

    inputs = _sum_bins(cube, entry, overrides, correlation, bin_map)
    snr = bin_snr(
        np.unique(bin_map[inside], return_inverse=True)[1], signal[inside], noise[inside], correlation
    )
    inputs.fixed["bin_snr"] = (("bin",), snr)
    settings = {name: getattr(binning, name) for name in ("bin_snr", "sky_snr", "correlated_noise")}
    digest = hashlib.sha256(bin_map.astype("<i8").tobytes()).hexdigest()[:32]
    inputs.identity = cube.identity | {
        "binning": settings | {"keeps_gas": keeps_gas, "the map of bins": digest}
    }
    log.info("%s bins hold %s of %s spaxels.", *(f"{n:,}" for n in (snr.size, inside.sum(), inside.size)))
    if binning.bin_snr and (short := (snr < ENOUGH * binning.bin_snr).sum()):
        log.info(
            "%s of them have no room to grow or hold only gas, so their S/N stays below %g times --bin-snr.",
            f"{short:,}",
            ENOUGH,
        )
    return inputs

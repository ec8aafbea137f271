"""A cube of MUSE's size from binning to maps, and how binning scales, for docs/cubes.md.

    python benchmarks/cube.py FOLDER

The cube takes 3 GB of disk, and as much memory while it is made.
"""

import runpy
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from astropy.io import fits

import popfit
from popfit.analysis.binning.tessellation import adaptive_bins

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "workflows" / "example_cube.py"))
SIDE = 320
PIXELS = 3680
TARGET = 30


def measured(*arguments: object) -> tuple[float, float]:
    """Seconds, and the most GB that the command or one of its workers held."""
    started = time.perf_counter()
    peak = 0
    process = psutil.Popen([sys.executable, "-m", "popfit", *map(str, arguments)])
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError("popfit failed")
    return time.perf_counter() - started, peak / 1e9


def scaling() -> None:
    for side in (160, 320, 640, 1280):
        signal = EXAMPLE["true_maps"](side)["mass_formed"]
        signal = 40 * signal / signal.max()
        started = time.perf_counter()
        bins = adaptive_bins(signal, np.ones(signal.shape), signal > 0.5, TARGET)
        seconds = time.perf_counter() - started
        n = (bins >= 0).sum()
        scaled = 1e6 * seconds / n / np.log2(n)
        print(f"{n:>9,} spaxels, {bins.max() + 1:>6,} bins: {seconds:5.1f} s, {scaled:.2f} µs × n log n")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    cube, store, maps = (folder / name for name in ("cube.fits", "cube.zarr", "maps.fits"))
    truth = EXAMPLE["true_maps"](SIDE) if cube.exists() else EXAMPLE["main"](cube, SIDE, PIXELS)
    model = "--methods", "tgaspex", "--dust", "cf00", "--polynomial", 12, "--lines"
    seconds, peak = measured(
        "fit", cube, "-o", store, "--bin-snr", TARGET, "--maps", maps, "--overwrite", *model
    )
    snr = popfit.open(store)["snr_pixel"].values
    print(f"{seconds:.0f} s, and at most {peak:.2f} GB")
    print(f"{np.mean(snr >= 0.8 * TARGET):.1%} of {snr.size:,} bins reach 0.8 N")
    print(f"Summed mass: {np.log10(np.nansum(fits.getdata(maps, 'mass_formed')) / EXAMPLE['MASS']):+.3f} dex")
    for name in ("log_age_light", "a_v", "velocity"):
        low, median, high = np.nanpercentile(fits.getdata(maps, name) - truth[name], [16, 50, 84])
        print(f"{name}: {median:+.3f} ± {(high - low) / 2:.3f}")
    scaling()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

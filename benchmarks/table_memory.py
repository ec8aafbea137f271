"""Measures the peak memory of popfit fit while it writes a large table, for docs/hpc.md.

    python benchmarks/table_memory.py [csv] [ecsv] [fits] [parquet]

Each store repeats one block of real fits, so that the command has only its table and summary left to make.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

import popfit
from harness import duration, galaxies, print_table, timed
from popfit.cluster.placement import Placement
from popfit.cluster.runner import Runner
from popfit.graphs.fits import finish_fits
from popfit.stages.fit import plan_fits
from popfit.stages.options.commands import COMMANDS
from popfit.stages.options.fitting import FitOptions
from popfit.stores.creation import writable_store
from popfit.support.options.declare import gather

BLOCK = 500
OPTIONS = {"methods": "gaspex", "age_range": "1e8,3e9", "chunk_size": BLOCK}
# The child reports for itself: the peak of a process that is waited for includes that of its parent.
PEAK = """
import sys, popfit.cli.main as cli
assert cli.run(sys.argv[1:]) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def filled_store(folder: Path, rows: int, block: xr.Dataset) -> tuple[Path, Path]:
    cube = folder / f"cube{rows}.zarr"
    store = folder / f"fits{rows}.zarr"
    wavelength = galaxies(BLOCK)[0]
    xr.Dataset(coords={"wavelength": wavelength}).to_zarr(cube, consolidated=False)
    shape = rows, wavelength.size
    zarr.create_array(
        cube / "flux", shape=shape, chunks=(1, shape[1]), dtype="f4", dimension_names=("row", "wavelength")
    )
    options = gather(FitOptions, COMMANDS["fit"].defaults | OPTIONS | {"inputs": cube, "output": store})
    with Runner(Placement()) as runner:
        layout = plan_fits(runner, options, None, []).layout
    arrays = {name: block[name].values for name in layout.blocked}
    with writable_store(str(store), layout, False) as handle:
        for part in handle.pending():
            handle.write(part, arrays | {"name": np.array([f"spectrum-{n}" for n in part], object)})
        finish_fits(handle)
    return cube, store


def peak(cube: Path, store: Path, suffix: str) -> float:
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
    line = ["fit", cube, "-o", store, "--table", table := store.with_suffix(f".{suffix}"), *flags]
    kilobytes = subprocess.check_output(
        [sys.executable, "-c", PEAK, *line], stderr=subprocess.DEVNULL
    ).split()[-1]
    table.unlink()
    return int(kilobytes) / 1e3


def main(suffixes: list[str]) -> None:
    wavelength, flux = galaxies(BLOCK)
    spectra = xr.Dataset({"flux": (("row", "wavelength"), flux)}, {"wavelength": wavelength})
    block = popfit.fit(spectra.assign(error=spectra["flux"] / 20), **OPTIONS)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        stores = [filled_store(Path(scratch), count, block) for count in (100_000, 1_000_000)]
        for suffix in suffixes:
            (_, small), (seconds, large) = (timed(peak, *pair, suffix) for pair in stores)
            rows.append(
                (suffix, f"{small:.0f} MB", f"{large:.0f} MB", f"{large / small:.2f}", duration(seconds))
            )
    print_table(("Table", "100,000 rows", "1,000,000 rows", "Ratio", "Time"), rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["csv", "ecsv", "fits", "parquet"])

"""The runs whose stores pin a release. To pin another format, with that release's commit installed:

PYTHONPATH=tests python tests/stores/release_runs.py tests/stores/format2
"""

import json
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr
import zarr

import popfit
from toy_library import write_toy_library

RANGE = (3800, 5400)
ON_GRID = {"methods": "gaspex,dynbas2,dynbas3,tgaspex", "scan": "grid", "chunk_size": 1}
TOY_FITS = {"methods": "tgaspex", "wavelength_range": RANGE}


def write_files(folder):
    """Three of the toy mocks as text, and a file that cannot be read."""
    (folder / "spectra").mkdir()
    mocks = popfit.open(folder / "mocks.zarr").isel(snr=0, realisation=0)
    for row in range(3):
        one = mocks.isel(galaxy=row)
        columns = [one["wavelength"], 1e10 * one["flux"], 1e10 * one["error"]]
        np.savetxt(folder / "spectra" / f"galaxy{row}.txt", np.column_stack(columns), fmt="%.6e")
    (folder / "spectra" / "empty.txt").touch()
    return folder / "spectra"


def fit_default_mocks(folder, output=None):
    """With the default library, of whose spectra the fits keep none."""
    popfit.atlas(folder / "default-atlas.zarr", size=50, seed=1)
    popfit.mocks(
        folder / "default-atlas.zarr", folder / "default-mocks.zarr", galaxies=3, realisations=1, snr=20
    )
    methods = "gaspex,dynbas2,dynbas3,tgaspex,starlight-like"
    return popfit.fit(folder / "default-mocks.zarr", output, methods=methods, mask="lines", clip=3)


def interrupted_fit(mocks, output):
    """Stops as a kill would, in the middle of the third block."""
    write = zarr.Array.__setitem__

    def until_third(array, where, values):
        if array.basename == "status" and where.start == 2:
            raise KeyboardInterrupt
        write(array, where, values)

    with suppress(KeyboardInterrupt), patch.object(zarr.Array, "__setitem__", until_third):
        popfit.fit(mocks, output, methods="dynbas2,tgaspex", chunk_size=1)


def summary(dataset):
    """Each variable's shape and content, in a form that does not go through popfit."""
    return {
        name: [list(array.shape), float(np.nansum(np.abs(array.values.astype(float))))]
        if array.dtype.kind in "fib"
        else [list(array.shape), "|".join(array.values.ravel().tolist())]
        for name, array in dataset.variables.items()
    }


def assert_open_whole(folder, summaries):
    for name, expected in summaries.items():
        found = summary(popfit.open(folder / name, unfinished=True))
        for variable, (shape, content) in expected.items():
            assert found[variable][0] == shape, variable
            if isinstance(content, str):
                assert found[variable][1] == content, variable
            else:
                np.testing.assert_allclose(
                    found[variable][1], content, rtol=1e-12, equal_nan=False, err_msg=variable
                )


def main(archive):
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        library, out = write_toy_library(Path("toy")), Path("stores")
        popfit.atlas(out / "atlas.zarr", size=12, wavelength_range=RANGE, step=4, library=library)
        popfit.mocks(out / "atlas.zarr", out / "mocks.zarr", galaxies=4, realisations=2, snr=30)
        popfit.fit(out / "mocks.zarr", out / "fits.zarr", **ON_GRID)
        popfit.residuals(out / "fits.zarr", out / "residuals.zarr")
        popfit.basis(out / "basis.zarr", size=4, library=library)
        popfit.calibrate(out / "calibration.zarr", size=200, step=4, library=library, **TOY_FITS)
        calibrated = {"calibration": out / "calibration.zarr", "library": library, **TOY_FITS}
        popfit.fit(write_files(out), out / "files.zarr", **calibrated)
        fit_default_mocks(Path(scratch), out / "default-fits.zarr")
        interrupted_fit(out / "mocks.zarr", out / "unfinished.zarr")
        contents = {path.name: summary(xr.open_zarr(path, consolidated=False)) for path in out.glob("*.zarr")}
        (out / "contents.json").write_text(json.dumps(contents))
        shutil.make_archive(str(archive), "xztar", out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

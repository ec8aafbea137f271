"""The surveys and calls that pin release 0.2.0. With its commit, d951182, installed:

PYTHONPATH=tests python tests/stores/release_surveys.py tests/stores/surveys-0.2.0

The spectra are made up, and lie at a memory:// URL, so that they have the same address wherever tests run.
"""

import inspect
import json
import shutil
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import fsspec
import numpy as np
import xarray as xr
import zarr
from distributed import Client

import popfit
from release_runs import summary
from toy_library import WAVELENGTH, toy_spectrum

CATALOGUE = "memory://release/catalogue.csv"
OPTIONS = {"calibration_size": 200, "chunk_size": 2, "fwhm": 6, "flux_unit": "1e-17 erg/s/cm2/A"}


def write_spectra(folder):
    rng = np.random.default_rng(0)
    rest = np.arange(3700.0, 7000.0, 3.0)
    rows = ["path,redshift,mag_g,mag_i"]
    folder.mkdir()
    for number, age in enumerate((3e8, 1e9, 3e9, 9e9)):
        stars = np.interp(rest, WAVELENGTH, toy_spectrum(age, 1.0))
        gas = sum(np.exp(-0.5 * ((rest - centre) / 4) ** 2) for centre in (4861, 5007, 6563, 6583))
        flux = 100 * stars / stars.mean() + 60 * gas + rng.normal(0, 6, rest.size)
        columns = np.column_stack([1.05 * rest, flux, np.full(rest.size, 6)])
        np.savetxt(folder / f"galaxy{number}.txt", columns, fmt="%.2f")
        rows.append(f"galaxy{number}.txt,0.05,15.5,15")
    (folder / "catalogue.csv").write_text("\n".join(rows))


def serve_spectra(folder):
    for file in folder.iterdir():
        fsspec.filesystem("memory").pipe_file(f"/release/{file.name}", file.read_bytes())


@contextmanager
def stopped_before(variable, row):
    """Stops as a kill would, just before it writes ``variable`` at ``row``."""
    write = zarr.Array.__setitem__

    def until_there(array, where, values):
        if array.basename == variable and where.start == row:
            raise OSError("stopped")
        write(array, where, values)

    with suppress(popfit.PopfitError), patch.object(zarr.Array, "__setitem__", until_there):
        yield


def interrupted_survey(folder, variable, row, client):
    with stopped_before(variable, row):
        popfit.survey(CATALOGUE, folder, scheduler=client, report=False, **OPTIONS)


def public_calls():
    """Each function's parameters in order, with their kind and default."""
    return {
        name: {
            key: [parameter.kind.name, *([] if parameter.default is parameter.empty else [parameter.default])]
            for key, parameter in inspect.signature(function).parameters.items()
        }
        for name in popfit.__all__
        if inspect.isfunction(function := getattr(popfit, name))
    }


def default_settings(folder, client):
    """What fit and calibrate record when they are left to their defaults."""
    fits = popfit.fit(CATALOGUE).attrs
    with (
        patch("popfit.cluster.runner.Runner.fill", side_effect=KeyboardInterrupt),
        suppress(KeyboardInterrupt),
    ):
        popfit.calibrate(folder / "default.zarr", scheduler=client)
    calibration = popfit.open(folder / "default.zarr", unfinished=True).attrs
    return {
        "fit": {name: fits[name] for name in ("settings", "reading", "lines", "errors", "library_checksum")},
        "calibrate": {name: calibration[name] for name in ("settings", "training", "library_checksum")},
    }


def main(archive):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Client(processes=False, dashboard_address="127.0.0.1:0", **options) as client,
    ):
        out = Path(scratch, "surveys")
        out.mkdir()
        write_spectra(out / "spectra")
        serve_spectra(out / "spectra")
        popfit.survey(CATALOGUE, out / "finished", scheduler=client, report=False, **OPTIONS)
        interrupted_survey(out / "in-fits", "status", 2, client)
        interrupted_survey(out / "in-calibration", "true", 100, client)
        pinned = {
            "calls": public_calls(),
            "defaults": default_settings(Path(scratch), client),
            "stores": {
                str(path.relative_to(out)): summary(xr.open_zarr(path, consolidated=False))
                for path in out.glob("*/*.zarr")
            },
        }
        (out / "pinned.json").write_text(json.dumps(pinned))
        shutil.make_archive(str(archive), "xztar", out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

"""The surveys that pin release 0.3.0, with survey's own model. With its commit, b901c27, installed:

PYTHONPATH=tests python tests/stores/release_surveys_030.py tests/stores/surveys-0.3.0

The spectra are that release's mocks. They lie at a memory:// URL, which is the same wherever tests run.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr
from distributed import Client

import popfit
from release_runs import summary
from release_surveys import serve_spectra, stopped_before

CATALOGUE = "memory://release/mocks.csv"
LONGER_CATALOGUE = "memory://release/more-mocks.csv"  # with one more galaxy, for an update
OPTIONS = {"chunk_size": 2, "flux_unit": "1e-17 erg/s/cm2/A", "medium": "vacuum", "report": False}
MOCKS = 200
EVERY = 10  # of the pixels of a model spectrum, one in so many is kept
BANDS = ("g", "r", "i", "z")
# Each one's redshift, the number of its mock, the instrument's σ in km/s, and the nucleus's share.
GALAXIES = {
    "joint": (0.1, 1, 150.0, None),
    "nucleus": (0.2, 2, 150.0, 0.5),
    "plain": (0.05, 3, 150.0, None),
    "prism": (2.0, 4, 1000.0, None),
    "added": (0.1, 5, 150.0, None),
}


def write_spectra(folder):
    """This alone uses that release's private modules."""
    from popfit.calibration.observing import Telescope
    from popfit.calibration.training import Instrument, TrainingSettings
    from popfit.readers.filters import FiltersRef
    from popfit.readers.libraries import LibraryRef

    folder.mkdir()
    rows = ["path,redshift," + ",".join(f"mag_{band}" for band in BANDS)]
    for name, (redshift, number, sigma, nucleus) in GALAXIES.items():
        settings = TrainingSettings(
            size=1,
            snr=(30.0, 30.0),
            instruments=(Instrument(3600, 6900, sigma / 30, sigma),),
            selections=(),
            seed=11,
            redshifts=(redshift,),
            bands=(tuple((band, 0.02) for band in BANDS),) if name == "joint" else (),
            nuclei=(nucleus,) if nucleus else (),
        )
        filters = FiltersRef.find(BANDS, None).load()
        mock = Telescope(LibraryRef.find(None).load(), settings, 0, None, filters).observe(number, "calzetti")
        spectrum = mock.spectrum
        scale = 1e-16 / np.median(spectrum.flux)
        flux, error = 1e17 * scale * spectrum.flux, 1e17 * scale * spectrum.error
        columns = np.column_stack([spectrum.wavelength, flux, error, 127_310 / spectrum.resolution_kms])
        np.savetxt(folder / f"{name}.txt", columns, fmt="%.2f", header="wavelength flux error R")
        magnitudes = {one.band: f"{-2.5 * np.log10(scale * one.flux):.3f}" for one in spectrum.photometry}
        rows.append(f"{name}.txt,{redshift}," + ",".join(magnitudes.get(band, "") for band in BANDS))
    (folder / "mocks.csv").write_text("\n".join(rows[:-1]))
    (folder / "more-mocks.csv").write_text("\n".join(rows))


def interrupted_survey(folder, variable, row, client):
    with stopped_before(variable, row):
        popfit.survey(CATALOGUE, folder, scheduler=client, calibration_size=MOCKS, **OPTIONS)


def model_spectra(fits):
    spectra = {}
    for row, name in enumerate(fits["name"].values.tolist()):
        spectrum = popfit.model_spectrum(fits.isel(spectrum=row, method=0))
        spectra[name] = {
            key: spectrum[key].values[::EVERY].astype(float).tolist()
            for key in ("wavelength", "flux", "model", "continuum", "emission", "used")
        }
    return spectra


def main(archive):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Client(processes=False, dashboard_address="127.0.0.1:0", **options) as client,
        patch("popfit.stores.kept_calibrations.users_folder", lambda: None),
    ):
        out = Path(scratch, "surveys")
        out.mkdir()
        write_spectra(out / "spectra")
        serve_spectra(out / "spectra")
        # The usual twelve networks would treble the archive's size.
        with patch("popfit.calibration.learning.MEMBERS", 2), patch("popfit.graphs.calibration.MEMBERS", 2):
            fits = popfit.survey(
                CATALOGUE, out / "finished", scheduler=client, calibration_size=MOCKS, **OPTIONS
            )
        interrupted_survey(out / "in-fits", "status", 2, client)
        interrupted_survey(out / "in-calibration", "true", MOCKS // 2, client)
        calibration = out / "finished" / "calibration.zarr"
        longer = popfit.survey(LONGER_CATALOGUE, Path(scratch, "longer"), calibration=calibration, **OPTIONS)
        added = longer.isel(spectrum=-1, method=0).load()
        pinned = {
            "stores": {
                str(path.relative_to(out)): summary(xr.open_zarr(path, consolidated=False))
                for path in out.glob("*/*.zarr")
            },
            "spectra": model_spectra(fits),
            "added": {
                name: one.item() for name, one in added.items() if one.dtype.kind == "f" and not one.ndim
            },
        }
        (out / "pinned.json").write_text(json.dumps(pinned))
        shutil.make_archive(str(archive), "xztar", out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

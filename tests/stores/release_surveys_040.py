"""The surveys that pin release 0.4.0, with posteriors. With that release installed:

PYTHONPATH=tests python tests/stores/release_surveys_040.py tests/stores/surveys-0.4.0

The spectra are the mocks that pin 0.3.0. Each row gives another kind of input.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import xarray as xr
from distributed import Client

import popfit
from release_runs import summary
from release_surveys import serve_spectra, stopped_before
from release_surveys_030 import OPTIONS as EARLIER_OPTIONS

CATALOGUE = "memory://release/any-input.csv"
OPTIONS = EARLIER_OPTIONS | {"draws": 50, "priors": {"a_v": {"distribution": "uniform", "low": 0, "high": 3}}}
ROWS = """\
name,path,redshift,mag_u,mag_g,mag_r,mag_i,mag_z,mag_j,mag_ks
joint,joint.txt,0.1,,19.173,18.614,18.359,18.206,,
bands,,0.2,22.9,21.5,20.1,19.6,19.3,18.9,18.4
found,plain.txt,,,,,,,,
photo-z,,,22.9,21.5,20.1,19.6,19.3,18.9,18.4
"""


def predicted(fits):
    """They are made from the stored parameters, so they pin what those mean."""
    return popfit.predict(fits, ["nuv", "r", "ks"]).to_dataarray().values.tolist()


def main(archive):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Client(processes=False, dashboard_address="127.0.0.1:0", **options) as client,
        tarfile.open(Path(__file__).with_name("surveys-0.3.0.tar.xz")) as earlier,
    ):
        out = Path(scratch)
        earlier.extractall(
            out, [earlier.getmember(f"./spectra/{n}.txt") for n in ("joint", "plain")], filter="data"
        )
        (out / "spectra" / "any-input.csv").write_text(ROWS)
        serve_spectra(out / "spectra")
        fits = popfit.survey(CATALOGUE, out / "finished", scheduler=client, **OPTIONS)
        with stopped_before("status", OPTIONS["chunk_size"]):
            popfit.survey(CATALOGUE, out / "in-fits", scheduler=client, **OPTIONS)
        stores = {
            str(path.relative_to(out)): summary(xr.open_zarr(path, consolidated=False))
            for path in out.glob("*/*.zarr")
        }
        (out / "pinned.json").write_text(json.dumps({"stores": stores, "predicted": predicted(fits)}))
        shutil.make_archive(str(archive), "xztar", out)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

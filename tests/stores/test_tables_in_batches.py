"""Tables are written in batches, and must read back as if written whole."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import popfit
from popfit.stores import layout
from popfit.stores.tables import TableTarget, flatten


def written(path, dataset, batch):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "BATCH", batch)
        TableTarget(path, True).write(flatten(dataset, ("spectrum", "method"), ("name",)), {"imf": "Kroupa"})
    return path


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet"])
@settings(max_examples=10)
@given(
    st.lists(st.text("abc ,\"'", max_size=30).map("x{}y".format), min_size=1, max_size=9), st.integers(1, 8)
)
def test_batches_leave_no_trace(tmp_path, suffix, names, batch):
    mass = np.random.default_rng(0).random((len(names), 2))
    dataset = xr.Dataset(
        {
            "name": ("spectrum", np.array(names, object)),
            "mass": (("spectrum", "method"), mass, {"units": "solMass"}),
            "even": ("spectrum", np.arange(len(names)) % 2 == 0),
        },
        {"method": ["one", "other"]},
    )
    path = written(tmp_path / f"parts.{suffix}", dataset, batch)
    table = Table.read(path)
    assert table["name"].tolist() == np.repeat(names, 2).tolist()
    assert table["mass"].tolist() == mass.ravel().tolist()
    assert list(map(str, table["even"][::2])) == list(map(str, dataset["even"].values))
    assert suffix == "csv" or table["mass"].unit == "solMass"
    if suffix == "fits":
        with fits.open(path) as hdus:
            hdus.verify("exception")
    if suffix != "parquet":
        assert path.read_bytes() == written(tmp_path / f"whole.{suffix}", dataset, 100).read_bytes()


@pytest.mark.filterwarnings("ignore:'dex' did not parse")
@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_a_table_describes_its_columns_and_records_its_settings(mock, tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    results = popfit.fit(mock, table=path, methods="gaspex", dust="ccm", lines=True)
    table = Table.read(path)
    assert {name: table[name].description for name in table.colnames} == {
        name: results[name].attrs["description"] for name in table.colnames
    }
    assert (str(table["log_age_mass"].unit), str(table["mass_formed"].unit)) == ("dex", "solMass")
    assert "settings.dust" in str(table.meta) and '"ccm"' in str(table.meta)
    if suffix == "fits":
        header = fits.getheader(path, 1)
        assert [header[f"TCOMM{n + 1}"] for n in range(header["TFIELDS"])] == [
            c.description for c in table.itercols()
        ]

"""Tables are written in batches, and must read back as if written whole."""

from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.io import fits, votable
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import popfit
from popfit.schema.fits import PROPERTIES
from popfit.stores import layout
from popfit.stores.tables import TableTarget, flatten


def written(path, dataset, batch):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "BATCH", batch)
        TableTarget(path, True).write(flatten(dataset, ("spectrum", "method"), ("name",)), {"imf": "Kroupa"})
    return path


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet", "vot"])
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


@pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("suffix", ["fits", "ecsv", "parquet"])
def test_a_table_describes_its_columns_and_records_its_settings(mock, tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    results = popfit.fit(mock, table=path, methods="gaspex", dust="ccm", lines=True)
    table = Table.read(path)
    for name in table.colnames[:-1]:
        is_in_words = suffix == "fits" and results[name].attrs["units"] == "dex"
        assert table[name].description == results[name].attrs["description"] + " [dex]" * is_in_words
    assert table["log_age_mass"].unit == (None if suffix == "fits" else "dex")
    assert table["mass_formed"].unit == "solMass"
    assert "settings.dust" in str(table.meta) and '"ccm"' in str(table.meta)
    if suffix == "fits":
        header = fits.getheader(path, 1)
        assert [header[f"TCOMM{n + 1}"] for n in range(header["TFIELDS"])] == [
            c.description for c in table.itercols()
        ]


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "parquet", "vot"])
def test_every_table_of_fits_says_which_rows_are_trusted(tmp_path, monkeypatch, suffix):
    rows = [
        ("ok", "", True),
        ("ok", "rest_frame_assumed", True),
        ("ok", "rest_frame_assumed|high_chi2", False),
        ("cannot be read", "", False),
        ("ok", "class_qso", False),
        ("ok", "class_qso|broad_lines", True),
    ]
    status, flags, expected = zip(*rows, strict=True)
    columns = {"status": status, "flags": flags} | dict.fromkeys(("n_pixels", "chi2", *PROPERTIES), range(6))
    dataset = xr.Dataset(
        {name: (("spectrum", "method"), np.array(values)[:, None]) for name, values in columns.items()},
        {"name": ("spectrum", list("abcdef")), "method": ["one"]},
    )
    monkeypatch.setattr(layout, "BATCH", 4)
    TableTarget(path := tmp_path / f"table.{suffix}", False).write_fits(dataset)
    found = Table.read(path)["trusted"].tolist()
    assert found == (list(map(str, expected)) if suffix == "csv" else list(expected))
    assert popfit.trusted(dataset).values.ravel().tolist() == list(expected)


@pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
def test_a_votable_is_valid_and_holds_the_values_units_and_settings(mock, tmp_path):
    path = tmp_path / "table.vot"
    results = popfit.fit(mock, table=path, methods="gaspex", dust="ccm", lines=True)
    document = votable.parse(path, verify="exception")
    table = document.get_first_table().to_table()
    for name in table.colnames[:-1]:
        column, stored = table[name], results[name]
        assert " ".join(column.description.split()) == stored.attrs["description"]
        assert str(column.unit) == "dex" or (column.unit or units.one) == units.Unit(stored.attrs["units"])
        values = np.ma.filled(column, np.nan) if column.dtype.kind == "f" else column
        np.testing.assert_array_equal(values, stored.values.ravel(), err_msg=name)
    assert str(table["log_age_mass"].unit) == "dex"
    assert {info.name: info.value for info in document.resources[0].infos}["settings.dust"] == '"ccm"'


def test_markup_stays_text_in_a_votable(tmp_path):
    names = ["</TD><TD>&amp;<!--", "]]> \"M 31\" 'Å' 🌌", "two\r\nlines", "bell\a"]
    values = [np.nan, np.inf, -np.inf, 1e-300]
    dataset = xr.Dataset(
        {"name": ("spectrum", np.array(names, object)), "x": ("spectrum", values, {"description": "a < b"})},
        {"method": ["one"]},
    )
    path = written(tmp_path / "table.vot", dataset, 3)
    rows = ElementTree.parse(path).iterfind(".//{*}TR")
    assert [row[0].text for row in rows] == [*names[:3], "bell\\x07"]
    np.testing.assert_array_equal(np.ma.filled(Table.read(path)["x"], np.nan), values)

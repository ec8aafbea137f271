"""The quick reader of binary tables, against astropy's."""

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from popfit.readers.spectra.plain_tables import plain_records, plain_table_after

TYPES = {"B": "u1", "I": "i2", "J": "i4", "K": "i8", "E": "f4", "D": "f8", "A": "S"}


def column(name, size, code, rows):
    values = np.random.default_rng(size).uniform(0, 100, (rows, size))
    cells = values[:, 0].astype(f"S{size}") if code == "A" else values.astype(TYPES[code])
    return fits.Column(name, f"{size}{code}", array=cells)


@given(st.lists(st.tuples(st.integers(1, 5), st.sampled_from(list(TYPES))), min_size=1), st.integers(1, 9))
def test_records_equal_astropys(tmp_path_factory, forms, rows):
    path = tmp_path_factory.getbasetemp() / "plain.fits"
    columns = [column(f"Col_{n}", *form, rows) for n, form in enumerate(forms)]
    fits.BinTableHDU.from_columns(columns).writeto(path, overwrite=True)
    with fits.open(path) as hdus:
        records = plain_records(hdus[1])
        for name in hdus[1].columns.names:
            expected = np.asarray(hdus[1].data[name])
            np.testing.assert_array_equal(records[name.lower()].astype(expected.dtype), expected)


@pytest.mark.parametrize(
    "cards", [{"TZERO1": 32768}, {"TSCAL1": 0.5}, {"TDIM1": "(2,2)"}, {"TTYPE1": "B"}, {"TTYPE1": "a.b"}]
)
def test_any_other_table_is_left_to_astropy(tmp_path, cards):
    fits.BinTableHDU.from_columns([column(name, 4, "I", 3) for name in "ab"]).writeto(tmp_path / "t.fits")
    for key, value in cards.items():
        fits.setval(tmp_path / "t.fits", key, value=value, ext=1)
    with fits.open(tmp_path / "t.fits") as hdus:
        assert plain_records(hdus[1]) is None


@pytest.mark.parametrize("name", ["t.fits", "t.fits.gz"])
def test_the_next_table_equals_astropys(tmp_path, name):
    first = fits.BinTableHDU.from_columns([column("a", 4, "I", 500)])
    second = fits.BinTableHDU.from_columns([column(f"c{n}", 1, "D", 2) for n in range(40)], name="SpecObj")
    fits.HDUList([fits.PrimaryHDU(), first, second, fits.ImageHDU(np.ones(3))]).writeto(tmp_path / name)
    with fits.open(tmp_path / name) as hdus:
        extension, records = plain_table_after(hdus[1])
        assert extension == hdus[2].name
        assert records.tolist() == list(map(tuple, hdus[2].data))
        assert plain_table_after(hdus[2]) is None  # an image
        assert plain_table_after(hdus[3]) is None  # the end of the file


def test_a_next_table_that_is_cut_short_is_left_to_astropy(tmp_path):
    tables = [fits.BinTableHDU.from_columns([column("a", 4, "I", 3)]) for _ in range(2)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path := tmp_path / "t.fits")
    path.write_bytes(path.read_bytes()[:-100])
    with fits.open(path) as hdus:
        assert plain_table_after(hdus[1]) is None

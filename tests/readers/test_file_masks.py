"""A file's mask drops the bad pixels, and only those."""

import numpy as np
import pytest

import popfit
from helpers import FEW, write_text
from layouts import BAD, ERROR, FLUX, SIZE, WAVE, assert_read, read_galaxy, read_one, table, write_fits

FULLREJECT, NODATA, COMBINEREJ, NEARBADPIXEL, LOWFLAT, MANYBADCOLUMNS = (
    1 << n for n in (18, 24, 25, 16, 17, 4)
)


def write_spec(path, bits, **row):
    columns = {"flux": FLUX, "loglam": np.log10(WAVE), "ivar": ERROR**-2, "and_mask": bits, "wdisp": ERROR}
    facts = {name: [value] for name, value in ({"CLASS": "GALAXY", "Z": 0.1, "ZWARNING": 0} | row).items()}
    return write_fits(path, table(columns, "COADD"), table(facts, "SPECOBJ"), TELESCOP="SDSS 2.5-M")


def write_spspec(path, bits):
    rows = np.array([FLUX, FLUX - 30, ERROR, bits])
    return write_fits(path, data=rows, COEFF0=3.6, COEFF1=1e-4, Z=0.1, Z_STATUS=3)


@pytest.mark.parametrize("write", [write_spec, write_spspec])
@pytest.mark.parametrize("bad_bit", [FULLREJECT, NODATA, COMBINEREJ])
@pytest.mark.parametrize("everywhere", [0, NEARBADPIXEL | LOWFLAT, 0b111 << 10, MANYBADCOLUMNS])
def test_sdss_drops_only_for_bits_that_say_the_value_is_bad(tmp_path, write, bad_bit, everywhere):
    path = write(tmp_path / "s.fits", BAD * bad_bit | everywhere)
    galaxy = read_galaxy(path)
    np.testing.assert_array_equal(galaxy.spectra[0].bad, BAD)
    assert ("fibre_warning" in galaxy.flags) == (everywhere == MANYBADCOLUMNS)
    assert read_one(path, ignore_mask=True).bad is None


def test_sdss_bits_keep_their_meaning_in_text(tmp_path):
    columns = np.log10(WAVE), FLUX, ERROR**-2, BAD * NODATA | NEARBADPIXEL
    spectrum = read_one(write_text(tmp_path / "s.txt", *columns, header="loglam flux ivar and_mask"))
    assert_read(spectrum, bad=BAD)
    assert spectrum.vacuum


@pytest.mark.parametrize(
    ("row", "flags"),
    [
        ({"ZWARNING": 16}, ()),
        ({"ZWARNING": 20}, ("redshift_doubtful",)),
        ({"CLASS": "QSO"}, ("class_qso",)),
        ({"CLASS": "STAR  "}, ("class_star",)),
    ],
)
def test_sdss_warnings(tmp_path, row, flags):
    path = write_spec(tmp_path / "s.fits", np.zeros(SIZE, int), **row)
    assert read_galaxy(path, redshift=None).flags == flags


@pytest.mark.parametrize("name", ["good", "GPM", "good_pixels", "is_valid", "mask_good"])
def test_true_is_good_by_name(tmp_path, name):
    assert_read(
        read_one(write_text(tmp_path / "s.txt", WAVE, FLUX, ERROR, ~BAD, header=f"w f e {name}")), bad=BAD
    )


@pytest.mark.parametrize("damaged", [np.nan, 500.0])
def test_true_is_good_by_what_it_would_leave(tmp_path, damaged):
    path = write_text(
        tmp_path / "s.txt", WAVE, np.where(BAD, damaged, FLUX), ERROR, ~BAD, header="w f e mask"
    )
    galaxy = read_galaxy(path)
    np.testing.assert_array_equal(galaxy.spectra[0].bad, BAD)
    assert "mask_read_as_good" in galaxy.flags


def test_a_mask_of_unknown_meaning_gets_a_message_and_an_option(tmp_path):
    path = write_text(tmp_path / "s.txt", WAVE, FLUX, ERROR, ~BAD, header="w f e mask")
    assert "--mask-means" in read_one(path)
    assert_read(read_one(path, mask_means="good"), bad=BAD)
    assert_read(read_one(path, mask_means="bad"), bad=~BAD)


@pytest.mark.parametrize(("share", "flagged"), [(0.3, False), (0.4, True)])
def test_losing_over_a_third_of_the_pixels_is_flagged(mock, share, flagged):
    arrays = (*mock, np.arange(mock[0].size) % 10 < 10 * share)
    masked, whole = (popfit.fit(arrays, methods="gaspex", ignore_mask=off, **FEW) for off in (False, True))
    assert ("heavily_masked" in masked["flags"].item()) == flagged
    assert (int(whole["n_flagged"].item()), "heavily_masked" in whole["flags"].item()) == (0, False)

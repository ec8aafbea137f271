"""Redshifts that are found, checked, refined and doubted, in real spectra."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits as pyfits
from astropy.table import Table

import popfit
from helpers import read_csv

SDSS_REDSHIFT = 0.02128
JADES_REDSHIFT = 5.4431


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("redshifts")
    boss, sdss = data / "redshifts/boss/spectra", data / "spectra/spec-0266-51602-0001.fits"
    jades = data / "distant/spectra/001882_prism_clear_v5.0_1D.fits"
    listed = {
        "s000.fits": (boss / "s000.fits", np.nan),
        "s002.fits": (boss / "s002.fits", -99),
        "s020.fits": (boss / "s020.fits", np.nan),
        "right": (sdss, SDSS_REDSHIFT + 0.0002),
        "near": (sdss, SDSS_REDSHIFT + 0.005),
        "far": (jades, 5.74),
        "prism": (jades, np.nan),
    }
    rows = [(name, str(path), z, "prism" * (path == jades)) for name, (path, z) in listed.items()]
    Table(rows=rows, names=("name", "path", "redshift", "disperser")).write(folder / "listed.csv")
    popfit.survey(folder / "listed.csv", folder / "run", report=False)
    return folder / "run"


@pytest.fixture(scope="module")
def rows(run):
    return {row["name"]: row for row in popfit.table(run)}


def test_the_class_and_the_redshift_are_those_of_sdss(data, rows):
    for known in read_csv(data / "redshifts/boss/reference.csv"):
        if (row := rows.get(known["name"])) is not None:
            assert (row["status"], row["object_class"]) == ("ok", known["class"])
            tolerance = 0.01 if known["class"] == "quasar" else 0.0005
            assert row["redshift"] == pytest.approx(float(known["redshift"]), abs=tolerance)
            assert row["redshift_low68"] < row["redshift"] < row["redshift_high68"]
            assert row["trusted"] == (known["class"] == "galaxy") == bool(row["mass_stellar"] > 0)
    assert rows["s000.fits"]["velocity"] == pytest.approx(-58, abs=30)
    assert "host_unseen" in rows["s020.fits"]["flags"] and rows["s020.fits"]["agn_fraction"] == 1


def test_a_given_redshift_is_kept_refined_or_doubted(rows):
    right, near, far = (rows[name] for name in ("right", "near", "far"))
    assert right["redshift"] == right["redshift_given"] and "redshift" not in right["flags"]
    assert near["redshift"] == pytest.approx(SDSS_REDSHIFT, abs=1e-4) and near["agn_fraction"] == 0
    assert near["redshift_given"] == SDSS_REDSHIFT + 0.005 and "redshift_refined" in near["flags"]
    assert near["trusted"] and not far["trusted"] and "redshift_doubtful" in far["flags"]
    assert far["redshift"] == 5.74 and far["redshift_second"] == pytest.approx(JADES_REDSHIFT, abs=0.02)


def test_a_prisms_draws_have_its_redshifts_error_and_its_model_the_break(run, rows):
    row = rows["prism"]
    draws = popfit.posterior(run).set_xindex("name")["redshift"]
    assert draws.sel(name="prism").std() == pytest.approx(row["redshift_high68"] - row["redshift"], rel=0.3)
    assert np.ptp(draws.sel(name="near").values) == 0
    model = popfit.model_spectrum(popfit.open(run).isel(spectrum=-1, method=0))["model"]
    blue, red = (model.sel(wavelength=slice(*ends)).mean() for ends in ((950, 1150), (1300, 1500)))
    assert 0 < blue < 0.4 * red


@pytest.mark.parametrize("row", [0, 2, 5])
def test_the_figure_shows_the_search_and_the_lines(run, row):
    figure = popfit.plot_fit(popfit.open(run).isel(spectrum=row))
    assert "Redshift" in [axes.get_xlabel() for axes in figure.axes]
    assert {"Hα", "C IV"} & {text.get_text() for axes in figure.axes for text in axes.texts}


@pytest.fixture(scope="module")
def as_text(data, tmp_path_factory):
    table = pyfits.getdata(data / "spectra/spec-0266-51602-0001.fits", 1)
    table = table[table["ivar"] > 0]
    path = tmp_path_factory.mktemp("text") / "galaxy.txt"
    np.savetxt(path, np.column_stack([10 ** table["loglam"], table["flux"], table["ivar"] ** -0.5]))
    return path


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0),
        ({"redshift": 0.026}, 0.026),
        ({"redshift": "find"}, SDSS_REDSHIFT),
        ({"redshift_range": (0.01, 0.5)}, SDSS_REDSHIFT),
        ({"redshift": 0.026, "check_redshift": True}, SDSS_REDSHIFT),
    ],
    ids=str,
)
def test_fit_searches_only_when_it_is_asked(as_text, options, expected, caplog):
    fits = popfit.fit(as_text, methods="tgaspex", medium="vacuum", **options)
    assert "has no effect" not in caplog.text
    assert fits["redshift"].item() == pytest.approx(expected, abs=1e-4)
    text = popfit.methods(fits)["text"]
    assert "Emission lines were masked" in text
    assert ("of spectra were checked" in text) == ("check_redshift" in options)
    assert ("was found with templates" in text) == (
        expected == SDSS_REDSHIFT and "check_redshift" not in options
    )


def test_the_spaxels_of_a_cube_share_the_redshift_that_is_found(as_text, tmp_path):
    wavelength, flux, error = np.loadtxt(as_text).T
    shifted = [[np.roll(flux, shift) for shift in row] for row in ((-5, 0), (0, 5))]
    cube = xr.Dataset(
        {"flux": (("y", "x", "wavelength"), shifted), "error": ("wavelength", error)},
        {"wavelength": wavelength},
    )
    cube.broadcast_like(cube["flux"]).to_zarr(path := tmp_path / "cube.zarr", consolidated=False)
    fits = popfit.fit(path, methods="tgaspex", medium="vacuum", redshift="find")
    assert np.ptp(fits["redshift"].values) == 0
    assert fits["redshift"].values.flat[0] == pytest.approx(SDSS_REDSHIFT, abs=6e-4)
    assert np.ptp(fits["velocity"].values) == pytest.approx(690, abs=60)
    assert "The cube's one redshift was found" in popfit.methods(fits)["text"]


def test_magnitudes_decide_where_one_line_cannot(tmp_path):
    """Alone, the line might be [O II], Hα or Lyα. The bands drop out below r, as they do at z = 4.9."""
    wavelength = np.geomspace(6900, 7600, 400)
    line = 5 * np.exp(-0.5 * ((wavelength - 7180) / 4.5) ** 2)
    flux = 1e-18 * (line + np.random.default_rng(0).standard_normal(400))
    np.savetxt(tmp_path / "line.txt", np.column_stack([wavelength, flux, np.full(400, 1e-18)]))
    bands = {"u": 0.0, "g": 0.0, "r": 0.1, "i": 0.4, "z": 0.45, "j": 0.45, "h": 0.45}
    header = ",".join(f"flux_{band} [uJy],flux_{band}_error [uJy]" for band in bands)
    cells = ",".join(f"{flux},0.01" for flux in bands.values())
    (path := tmp_path / "both.csv").write_text(
        f"path,name,{header}\nline.txt,with,{cells}\nline.txt,without\n"
    )
    both, alone = popfit.table(popfit.survey(path, redshift="find", posterior=False, fwhm=5))
    assert both["redshift"] == pytest.approx(4.9, abs=0.02) and "redshift_doubtful" not in both["flags"]
    assert "redshift_doubtful" in alone["flags"]

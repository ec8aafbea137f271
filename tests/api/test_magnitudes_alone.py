"""A survey of magnitudes, as its users meet it."""

import shutil

import numpy as np
import pytest
import xarray as xr
from astropy.table import Table, vstack

import popfit
from helpers import read_csv
from popfit.readers import long_listings
from popfit.sampling import band_posterior

BANDS = ("u", "g", "r", "i", "z", "j", "ks")
MAGNITUDES = (22.9, 21.5, 20.1, 19.6, 19.3, 18.9, 18.4)  # like those of an old galaxy at z = 0.2


def some_rows(data, name, rows, path):
    header, *lines = (data / "catalogues" / name / "catalogue.csv").read_text().splitlines()
    path.write_text("\n".join([header, *(lines[row] for row in rows)]))
    return path


def known(data, name):
    return {row["name"]: row for row in read_csv(data / "catalogues" / name / "reference.csv")}


@pytest.fixture(scope="module")
def mixed(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    spectrum = Table.read(data / "sdss" / "catalogue.csv")[:1]
    spectrum["path"] = [str(data / "sdss" / spectrum["path"][0])]
    names = ["given", "uncertain", "free", "three", "two", "two and free", "undetected", "too far"]
    rows = Table({"name": names, "redshift": [0.2, 0.2, np.nan, 0.2, 0.2, np.nan, 0.2, 6.0]})
    rows["redshift_error"] = [0, 0.01, 0, 0, 0, 0, 0, 0]
    for at, (band, magnitude) in enumerate(zip(BANDS, MAGNITUDES, strict=True)):
        three, two = (magnitude if at in own else np.nan for own in ((1, 3, 6), (1, 3)))
        rows[f"mag_{band}"] = [*[magnitude] * 3, three, two, two, magnitude, magnitude]
        rows[f"mag_{band}_error"] = [0.03] * 6 + [-1, 0.03]
    kept = [name for name in spectrum.colnames if name == "path" or name.startswith("mag_")]
    vstack([spectrum[kept], rows]).write(folder / "mixed.csv")
    popfit.survey(folder / "mixed.csv", folder / "run", report=False, wavelength_range=(3800, 5400))
    return folder / "run"


@pytest.fixture(scope="module")
def rows(mixed):
    return {row["name"]: row for row in popfit.table(mixed)}


def width(row, name):
    return np.log10(row[f"{name}_high68"] / row[f"{name}_low68"]) / 2


def test_rows_of_all_kinds_give_one_table(rows):
    spectrum, given, *_ = rows.values()
    assert (spectrum["photometry_use"], given["photometry_use"]) == ("total", "alone")
    assert spectrum["mass_stellar_total_corrected"] > 2 * spectrum["mass_stellar_corrected"]
    assert given["trusted"] and given["mass_stellar_total_corrected"] == given["mass_stellar_corrected"]
    # Taylor et al. (2011), from the same g − i at rest.
    expected = 1.15 + 0.7 * (given["abs_mag_g"] - given["abs_mag_i"]) - 0.4 * given["abs_mag_i"]
    assert np.log10(given["mass_stellar_corrected"]) == pytest.approx(expected, abs=0.2)


def test_three_bands_give_a_mass_and_fewer_a_flag_or_a_refusal(rows):
    assert rows["three"]["trusted"] and width(rows["three"], "mass_stellar") < 0.5
    assert np.isnan(rows["three"]["sigma_v"]) and "sigma_v_assumed" not in rows["three"]["flags"]
    assert "few_bands" in rows["two"]["flags"] and not rows["two"]["trusted"]
    assert (
        "too few" in rows["two and free"]["status"] and "no band with an S/N" in rows["undetected"]["status"]
    )


def test_light_beyond_the_lyman_limit_casts_doubt_on_a_given_redshift(rows):
    assert "redshift_doubtful" in rows["too far"]["flags"] and not rows["too far"]["trusted"]


def test_the_redshifts_error_is_in_the_draws(mixed, rows):
    draws = popfit.posterior(mixed).set_xindex("name")
    assert 0.005 < draws["redshift"].sel(name="uncertain").std() < 0.013
    free = rows["free"]
    assert free["redshift_low68"] < free["redshift"] < free["redshift_high68"] < 0.5
    assert width(free, "mass_stellar") > width(rows["given"], "mass_stellar")
    one = draws.sel(name="free")
    assert np.corrcoef(one["redshift"], np.log(one["mass_stellar"]))[0, 1] > 0.3
    p_z = popfit.open(mixed).set_coords("name").set_xindex("name")["p_z"].sel(name="free")
    assert float(p_z.integrate("trial_redshift")) == pytest.approx(1, abs=0.02)


def test_each_draw_predicts_the_bands_at_its_own_redshift(mixed):
    predicted = popfit.predict(mixed, bands=["g", "ks"]).set_xindex("name").sel(name="free")
    for band in ("g", "ks"):
        assert np.median(np.abs(predicted[f"mag_{band}"] - MAGNITUDES[BANDS.index(band)])) < 0.12


def test_redshifts_and_stars_are_found_and_reported(data, tmp_path):
    reference = known(data, "zcosmos")
    classes = [row["class"] for row in reference.values()]
    chosen = [*np.flatnonzero(np.equal(classes, "galaxy"))[:4], classes.index("star")]
    catalogue = some_rows(data, "zcosmos", chosen, tmp_path / "few.csv")
    filters = data / "catalogues" / "zcosmos" / "filters"
    fits = popfit.survey(catalogue, tmp_path / "run", filters=filters, report=False).squeeze("method")
    true = np.array([float(reference[name]["redshift"]) for name in fits["name"].values[:4]])
    assert np.median(np.abs(fits["redshift"][:4] - true) / (1 + true)) < 0.06
    assert fits["object_class"].values.tolist() == ["galaxy"] * 4 + ["star"]
    star = popfit.table(tmp_path / "run")[4]
    assert star["status"] == "ok" and not star["trusted"] and not star["mass_stellar_corrected"] > 0


def test_a_quasar_is_known_by_its_colours(tmp_path):
    """It is blue and bright, and its hot dust rises through the bands of WISE."""
    bands = {"nuv": 19.9, "u": 19.2, "g": 19.15, "r": 18.95, "i": 18.75, "z": 18.75, "j": 18.7, "ks": 18.4}
    bands |= {"w1": 17.9, "w2": 17.3}
    table = Table(rows=[list(bands.values())], names=[f"mag_{band}" for band in bands])
    table.write(path := tmp_path / "one.csv")
    row = popfit.table(popfit.survey(path, posterior=False))[0]
    assert row["object_class"] == "quasar" and not row["trusted"]


def one_galaxy(path):
    Table(rows=[MAGNITUDES], names=[f"mag_{band}" for band in BANDS]).write(path)
    return path


def test_chains_that_fail_cast_doubt_on_a_redshift_without_a_posterior(tmp_path, monkeypatch):
    path, thinned = one_galaxy(tmp_path / "one.csv"), band_posterior.thinned_chains
    assert "not_converged" not in popfit.table(popfit.survey(path, posterior=False))["flags"][0]
    monkeypatch.setattr(
        band_posterior, "thinned_chains", lambda *given: thinned(*given)._replace(has_converged=False)
    )
    row = popfit.table(popfit.survey(path, posterior=False))[0]
    assert row["flags"].split("|").count("not_converged") == 1 and not row["trusted"]


def test_masses_at_a_free_redshift_stay_within_their_prior(tmp_path):
    priors = {"log_mass": {"distribution": "uniform", "low": 10.5, "high": 10.55}}
    run = popfit.survey(one_galaxy(tmp_path / "one.csv"), priors=priors, systematics="none")
    log_mass = np.log10(popfit.posterior(run)["mass_formed"])
    assert 10.499 < log_mass.min() < log_mass.max() < 10.551


def test_the_dusts_luminosity_is_cigales(data, tmp_path):
    catalogue = some_rows(data, "dustpedia", [0, 1], tmp_path / "few.csv")
    fits = popfit.survey(
        catalogue, tmp_path / "run", filters=data / "catalogues/dustpedia/filters", report=False
    )
    expected = [float(known(data, "dustpedia")[name]["log_l_dust"]) for name in fits["name"].values]
    np.testing.assert_allclose(fits["log_l_dust_corrected"].squeeze(), expected, atol=0.2)


def test_eazys_files_are_read_where_they_lie(data, tmp_path):
    folder = shutil.copytree(data / "catalogues" / "hdfn-eazy", tmp_path / "eazy")
    lines = (catalogue := folder / "hdfn_fs99_eazy.cat").read_text().splitlines()
    with_redshifts = [line for line in lines if line[0] != "#" and float(line.split()[-1]) > 0]
    catalogue.write_text("\n".join([lines[0], *with_redshifts[:2]]))
    fits = popfit.survey(catalogue, tmp_path / "run", zero_point=25, redshift="find", report=False)
    assert (np.abs(fits["redshift"] - fits["redshift_given"]) < 0.15 * (1 + fits["redshift_given"])).all()
    text = popfit.methods(fits)["text"]
    assert "its prior held the mass function" in text and "templates" not in text
    figure = popfit.plot_fit(fits.isel(spectrum=0))
    assert "P(z)" in [axes.get_ylabel() for axes in figure.axes]


def test_offsets_are_added_to_the_magnitudes(tmp_path):
    found = []
    for name, offset, options in (("clean", 0, {}), ("off", 0.3, {"band_offsets": "r=-0.3"})):
        cells = [0.2, *(one + offset * (band == "r") for band, one in zip(BANDS, MAGNITUDES, strict=True))]
        Table(rows=[cells], names=["redshift", *(f"mag_{band}" for band in BANDS)]).write(
            tmp_path / f"{name}.csv"
        )
        fits = popfit.survey(tmp_path / f"{name}.csv", posterior=False, **options)
        found.append(fits["mass_stellar"].item())
        assert ("offsets of -0.3 mag in r" in popfit.methods(fits)["text"]) == bool(offset)
    assert found[1] == pytest.approx(found[0], rel=1e-3)


def test_a_streamed_catalogue_gives_the_same_rows(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = Table(rng.normal(MAGNITUDES, 0.05, (12, len(BANDS))), names=[f"mag_{band}" for band in BANDS])
    table["redshift"] = rng.uniform(0.1, 0.3, 12)
    table.write(path := tmp_path / "long.csv")
    options = {"posterior": False, "report": False}
    held = popfit.survey(path, tmp_path / "held", **options)
    monkeypatch.setattr(long_listings, "LONGEST_HELD", 5)
    monkeypatch.setattr(long_listings, "_SMALLEST_BYTES", 0)
    streamed = popfit.survey(path, tmp_path / "streamed", **options)
    xr.testing.assert_equal(streamed[["name", "mass_stellar"]], held[["name", "mass_stellar"]])

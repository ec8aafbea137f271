"""Spectra that share a name, lenses, the ultraviolet and the methods paragraph, in one survey."""

import re

import numpy as np
import pytest
from astropy.table import Table

import popfit
from helpers import assert_one_line
from popfit.explore.references import references
from popfit.measures.nucleus import RELATIONS
from popfit.readers.catalogue import read_catalogue
from popfit.readers.same_galaxy import Whereabouts, joined, sharing_names

REDSHIFT = 0.14461


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    whole = Table.read(path := data / "outside-mocks/local/spectra/local001.fits")
    whole[whole["wavelength"] < 6200].write(folder / "blue.fits")
    red = whole[whole["wavelength"] > 5800]
    red["flux"] *= 1.3
    red["error"] *= 1.3
    red.write(folder / "red.fits")
    (folder / "listed.csv").write_text(
        "path,name,redshift,magnification,magnification_error\n"
        f"blue.fits,halves,{REDSHIFT}\n{path},whole,{REDSHIFT}\nred.fits,halves,{REDSHIFT}\n"
        f"{path},lensed,{REDSHIFT},6\n{path},roughly lensed,{REDSHIFT},6,3\n"
        f"{path},twins,{REDSHIFT}\n{path.with_name('local000.fits')},twins,0.112128\n"
    )
    priors = {"dust_bump": {"distribution": "fixed", "value": 0.0}}
    options = {"report": False, "systematics": "none", "dust": "salim", "priors": priors}
    popfit.survey(folder / "listed.csv", folder / "run", **options)
    return folder / "run"


@pytest.fixture(scope="module")
def rows(run):
    return {row["name"]: row for row in popfit.table(run)}


def test_two_halves_are_one_galaxy_though_one_is_too_bright(run, rows):
    assert list(popfit.table(run)["name"]) == [
        "halves",
        "whole",
        "lensed",
        "roughly lensed",
        "twins",
        "twins",
    ]
    halves, whole = rows["halves"], rows["whole"]
    assert halves["trusted"] and halves["n_pixels"] > whole["n_pixels"]
    assert halves["a_v_corrected"] == pytest.approx(whole["a_v_corrected"], abs=0.2)
    assert halves["flux_h_alpha"] == pytest.approx(whole["flux_h_alpha"], rel=0.1)
    assert popfit.plot_fit(popfit.open(run).isel(spectrum=0)).axes


def test_rows_that_cannot_be_one_galaxy_are_fitted_apart_and_flagged(run):
    assert ["name_shared" in flags for flags in popfit.table(run)["flags"]] == [False] * 4 + [True] * 2


def test_a_galaxy_that_gains_spectra_keeps_one_row_and_the_lines_of_the_deeper(data, rows, tmp_path):
    shallow = Table.read(path := data / "outside-mocks/local/spectra/local001.fits")
    shallow["error"] *= 30
    shallow["flux"] += shallow["error"] * np.random.default_rng(0).standard_normal(len(shallow))
    shallow["R"] *= 1.02
    shallow.write(tmp_path / "shallow.fits")
    text = f"path,name,redshift,mag_g,mag_r,mag_i\n,G,{REDSHIFT},18.33,17.63,17.31\n"
    for more in ("", f"{path},G,{REDSHIFT},,,\nshallow.fits,G,{REDSHIFT},,,\n"):
        (tmp_path / "list.csv").write_text(text + more)
        popfit.survey(
            tmp_path / "list.csv", tmp_path / "run", posterior=False, report=False, update=bool(more)
        )
    [row] = popfit.table(tmp_path / "run")
    assert row["flux_h_alpha_error"] == pytest.approx(rows["whole"]["flux_h_alpha_error"], rel=0.3)


@pytest.mark.parametrize(("column", "name", "count"), [("Name", "G", 1), ("name", "-", 2), ("id", "7", 2)])
def test_only_a_name_joins_rows(tmp_path, column, name, count):
    (tmp_path / "list.csv").write_text(f"path,{column}\na.txt,{name}\nb.txt,{name}\n")
    entries = read_catalogue(tmp_path / "list.csv")
    assert len(joined(entries, dict.fromkeys(sharing_names(entries), Whereabouts()))) == count


def test_a_lens_divides_masses_and_luminosities_and_leaves_fluxes(rows):
    whole, lensed = rows["whole"], rows["lensed"]
    for name in ("mass_stellar", "sfr_100", "sfr"):
        assert lensed[name] == pytest.approx(whole[name] / 6, rel=0.01)
    assert lensed["mass_stellar_corrected"] == pytest.approx(whole["mass_stellar_corrected"] / 6, rel=0.06)
    assert lensed["abs_mag_1500"] == pytest.approx(whole["abs_mag_1500"] + 2.5 * np.log10(6), abs=0.02)
    assert lensed["flux_h_alpha"] == pytest.approx(whole["flux_h_alpha"], rel=0.01)


def test_a_lenss_error_is_in_the_draws_and_not_in_what_is_seen(run, rows):
    expected = np.hypot(rows["lensed"]["mass_formed_error_noise"], 0.5 / np.log(10))
    assert rows["roughly lensed"]["mass_formed_error_noise"] == pytest.approx(expected, rel=0.2)
    seen = popfit.predict(run, ["r"])["mag_r"].values[[1, 3]]
    assert np.ptp(np.median(seen, axis=1)) < 0.02 and seen[1].std() < 0.15


def test_the_ultraviolet_is_that_of_the_galex_bands(run):
    """Its FUV lies at 1340 Å at rest, and its NUV at 2010 Å."""
    from astropy.cosmology import Planck18

    far, near = (one.values[1] for one in popfit.predict(run, ["fuv", "nuv"]).data_vars.values())
    draws = popfit.posterior(run).isel(spectrum=1)
    at_1500 = far + (near - far) * np.log(1500 / 1340) / np.log(2010 / 1340)
    absolute = at_1500 - Planck18.distmod(REDSHIFT).value + 2.5 * np.log10(1 + REDSHIFT)
    assert np.abs(draws["abs_mag_1500"] - absolute).max() < 0.25
    assert np.median(draws["uv_slope"] - (0.4 * (far - near) / np.log10(2010 / 1340) - 2)) == pytest.approx(
        0, abs=0.35
    )


def test_the_methods_are_those_of_the_run(run, cli):
    found = popfit.methods(run)
    for words in ("Salim, Boquien & Lee (2018)", "dust_bump (fixed: value 0)", "magnifications", "leave out"):
        assert words in found["text"]
    for words in ("Calzetti", "Draine", "nucleus", "filter", "Milky Way"):
        assert words not in found["text"]
    cited = [one for one in references().values() if one.citation in found["text"]]
    assert sorted(re.findall(r"@article\{(.*),", found["bibtex"])) == sorted(one.bibcode for one in cited)
    assert found["bibtex"].isascii() and found["bibtex"].count("{") == found["bibtex"].count("}")
    assert cli("methods", run)[:2] == (0, f"{found['text']}\n\n{found['bibtex']}\n")


def test_the_papers_fit_claims_no_posterior_and_an_atlas_has_no_methods(mock, small_atlas, cli):
    text = popfit.methods(popfit.fit(mock, methods="gaspex", av=0.5))["text"]
    assert "GASPEX of Magris et al. (2015)" in text and "Charlot & Fall (2000), with A_V fixed at 0.5" in text
    assert not re.search("posterior|gas's|polynomial|intergalactic|Monte Carlo|checked", text)
    noisy = popfit.fit(mock, methods="gaspex", errors="montecarlo", draws=10)
    assert "from 10 further fits" in popfit.methods(noisy)["text"]
    limits = {"metallicities": "0.4,1", "age_range": (1e8, 5e9), "sigma": 150, "cosmology": "planck18"}
    text = popfit.methods(popfit.fit(mock, methods="gaspex", **limits))["text"]
    for words in ("0.4 to 1 times", "between 0.1 and 5 Gyr", "at 150 km/s", "Planck Collaboration (2020)"):
        assert words in text
    assert_one_line(cli("methods", small_atlas), 2, "holds no fits")


def test_every_reference_is_plain_bibtex_and_each_virial_relation_has_its_own():
    assert all(one.bibtex.isascii() for one in references().values())
    for relation in RELATIONS.values():
        line, _, paper = relation.source.partition(", ")
        citation = references()[line].citation
        assert citation.startswith(paper.split()[0]) and citation.endswith(f"({paper[-4:]})")

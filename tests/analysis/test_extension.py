"""What is registered reaches the store, the table and the report, with no other edit."""

import numpy as np
import pytest
from astropy.table import Table

import popfit
import toy_extension as toy
from helpers import write_text
from popfit.analysis.registry import STEPS
from popfit.analysis.step import Step
from popfit.analysis.steps import lines
from popfit.figures.fit_table import fit_table
from popfit.figures.summary import flag_note
from popfit.models.registry import PARTS
from popfit.schema.quantity import Findings, UndeclaredOutputError


@pytest.fixture
def registries():
    parts, steps = list(PARTS), list(STEPS)
    yield
    PARTS[:], STEPS[:] = parts, steps


@pytest.mark.parametrize("method", ["tgaspex", "dynbas2"])
def test_a_toy_source_effect_and_measurement(registries, stars, tmp_path, method):
    PARTS.extend([toy.Glow, toy.Dip])
    STEPS.append(toy.GlowPerMass)
    wavelength, flux = stars
    files = []
    for depth in (0.2, 0.4):
        changed = (flux + 5e5 * toy.gaussian(wavelength, 5000)) * np.exp(
            -depth * toy.gaussian(wavelength, 6000)
        )
        files.append(write_text(tmp_path / f"{depth}.txt", wavelength, changed, np.full(flux.size, 2e4)))
    options = {"methods": method, "av": 0, "mask": "none", "clip": 0}
    fits = popfit.fit(files, tmp_path / "f.zarr", table=tmp_path / "f.ecsv", **options).load()

    table = Table.read(tmp_path / "f.ecsv")
    np.testing.assert_allclose(table["glow"], 5e5, rtol=0.06)
    np.testing.assert_allclose(table["dip"], [0.2, 0.3], atol=0.02)
    np.testing.assert_allclose(table["glow_per_mass"], table["glow"] / table["mass_formed"])
    assert [{"glowing", "dip_at_bound", "measured"} & set(text.split("|")) for text in table["flags"]] == [
        {"glowing", "measured"},
        {"glowing", "dip_at_bound", "measured"},
    ]
    assert fits["dip"].attrs == toy.DIP.attrs
    assert "glow" in [column.heading for column in fit_table(fits).columns]
    assert flag_note("glowing") == "it has a bump at 5000 Å; look at the fit"
    spectrum = popfit.model_spectrum(fits.isel(spectrum=0))
    chi2 = float((((spectrum["flux"] - spectrum["model"]) / spectrum["error"]) ** 2).sum())
    assert chi2 == pytest.approx(table["chi2"][0], rel=1e-6)

    del PARTS[-1]
    with pytest.raises(popfit.PopfitError, match="extensions was"):
        popfit.fit(files, tmp_path / "f.zarr", **options)


def test_the_toys_reach_the_draws(registries, stars):
    PARTS.extend([toy.Glow, toy.Dip])
    wavelength, flux = stars
    flux = (flux + 5e5 * toy.gaussian(wavelength, 5000)) * np.exp(-0.2 * toy.gaussian(wavelength, 6000))
    fits = popfit.fit((wavelength, flux, np.full(flux.size, 2e4)), posterior=True, av=0, mask="none", clip=0)
    glow, dip = fits["parameter_draws"].squeeze().sel(parameter=["glow[0]", "dip"]).values.T
    assert np.median(glow) == pytest.approx(5e5, rel=0.06) and np.median(dip) == pytest.approx(0.2, abs=0.02)
    assert 0 < dip.std() < 0.02


@pytest.mark.parametrize("findings", [Findings({"stray": 1}), Findings(flags=[toy.MEASURED])])
def test_what_a_step_has_not_declared_is_an_error(registries, mock, findings):
    STEPS.append(type("Careless", (Step,), {"measure_fit": lambda self, fit: findings}))
    with pytest.raises(UndeclaredOutputError, match="Careless yields"):
        popfit.fit(mock, methods="gaspex")


def test_a_failure_in_the_lines_leaves_the_stellar_fit(mock, monkeypatch):
    sound = popfit.fit(mock, methods="gaspex", lines=True).squeeze()
    monkeypatch.setattr(lines, "fit_lines", lambda *arguments: 1 / 0)
    failed = popfit.fit(mock, methods="gaspex", lines=True).squeeze()
    assert (failed["status"], failed["mass_formed"]) == ("ok", sound["mass_formed"])
    assert "lines_failed" in failed["flags"].item() and np.isnan(failed["flux_h_alpha"])


def test_a_fit_without_a_mass_has_only_the_shape_of_its_history(mock):
    fits = popfit.fit(mock, methods="gaspex", flux_unit="relative", lines=True)
    history = popfit.star_formation_history(fits)
    assert all(values.isnull().all() for values in (fits["mass_by_age"], fits["sfr"], history["sfr"]))
    assert history["formed_share"].values.ravel()[0] == pytest.approx(1)

"""Rows with no file, one or two are stored, resumed, updated and drawn through their records."""

import numpy as np
import pytest

import popfit
from any_galaxy import mock_at
from helpers import write_text
from popfit.calibration.instruments import observed_set_ups
from popfit.errors import PopfitError
from popfit.explore.rebuild import Rebuilt
from popfit.graphs import fit_tasks
from popfit.models.galaxy import BandFlux
from popfit.readers.catalogue import Entry
from popfit.stages import fit as fit_stage
from popfit.stores.store import Store

OPTIONS = {"methods": "tgaspex", "history_prior": 3, "nebular": True, "polynomial": 3, "lines": True}
OPTIONS |= {"medium": "vacuum", "flux_unit": "erg/s/cm2/A", "resolving_power": 1060, "chunk_size": 1}
LISTED = (("redshift", 0.1),)


def bands(scale=1.0):
    magnitudes = {"u": 19.6, "g": 18.1, "r": 17.3, "i": 16.9, "z": 16.6}
    return tuple(BandFlux(band, scale * 10 ** (-0.4 * value)) for band, value in magnitudes.items())


@pytest.fixture
def entries(tmp_path):
    [spectrum] = mock_at(0.1, 3).galaxy.spectra
    columns = np.array([spectrum.wavelength, 1e-5 * spectrum.flux, 1e-5 * spectrum.error])
    whole, blue, red = (
        Entry(str(write_text(tmp_path / f"{name}.txt", *columns[:, part])), name, LISTED)
        for name, part in {"whole": slice(None), "blue": slice(1000), "red": slice(800, None)}.items()
    )
    return [Entry("", "bands", LISTED, photometry=bands()), whole, blue._replace(name="pair", further=(red,))]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Fit entries that no catalogue can list yet. Return the fits, and the names that were fitted."""
    fitted = []
    fit_item = fit_tasks.fit_item
    monkeypatch.setattr(
        fit_tasks, "fit_item", lambda *given: fitted.append(given[1].name) or fit_item(*given)
    )

    def run(entries, **options):
        fitted.clear()
        monkeypatch.setattr(fit_stage, "expand_inputs", lambda *_, **__: entries)
        return popfit.fit(tmp_path, tmp_path / "fits.zarr", **OPTIONS | options).compute(), list(fitted)

    return run


def test_each_kind_of_row_is_stored_and_resumed(entries, run, monkeypatch):
    write = Store.write
    with monkeypatch.context() as patch:
        patch.setattr(
            Store,
            "write",
            lambda store, block, arrays: write(store, block, arrays) if block.start == 1 else 1 / 0,
        )
        with pytest.raises((ZeroDivisionError, PopfitError)):
            run(entries)
    fits, fitted = run(entries)
    assert {"bands", "pair"} <= set(fitted)
    assert fits["name"].values.tolist() == ["bands", "whole", "pair"]
    assert (fits["status"] == "ok").all()
    assert np.isfinite(fits["spectrum_scale_2"].values[:, 0]).tolist() == [False, False, True]
    assert fits["a_v"][2] == pytest.approx(fits["a_v"][1], abs=0.1)
    assert run(entries)[1] == []


def test_an_update_fits_only_the_rows_whose_inputs_changed(entries, run, tmp_path):
    before, _ = run(entries)
    alone, whole, pair = entries
    brighter = alone._replace(photometry=bands(2))
    after, fitted = run([pair, brighter, whole], update=True)
    assert fitted == ["bands"]
    assert after["mass_stellar"][1] == pytest.approx(2 * before["mass_stellar"][0], rel=0.02)
    np.testing.assert_array_equal(after["polynomial_2"][0], before["polynomial_2"][2])

    write_text(tmp_path / "red.txt", *np.loadtxt(tmp_path / "red.txt").T * [[1], [2], [2]])
    with pytest.raises(PopfitError, match=r"red\.txt has changed"):
        run([pair, brighter, whole])
    after, fitted = run([pair, brighter, whole], update=True)
    assert fitted == ["pair"]
    assert after["spectrum_scale_2"][0] == pytest.approx(np.log(2), abs=0.02)

    kept, fitted = run([whole], update=True)
    assert (kept["name"].values.tolist(), fitted) == (["whole", "pair", "bands"], [])
    assert popfit.model_spectrum(kept.isel(spectrum=1)).sizes["wavelength"] == 1000 + 951


@pytest.mark.parametrize("save_model", [False, True])
def test_each_kind_of_row_is_rebuilt_and_drawn(entries, run, tmp_path, client, save_model):
    fits, _ = run(entries, save_model=save_model)
    for row, n_files in enumerate((0, 1, 2)):
        one = fits.isel(spectrum=row)
        record = Rebuilt(one).record
        assert len(record.origin.files) == len(record.decisions.spectra) == n_files
        spectrum = popfit.model_spectrum(one).isel(method=0)
        assert ("flux" in spectrum) == bool(n_files)
        assert np.nanmedian(spectrum["model"]) > 0
        if n_files:
            pulls = ((spectrum["flux"] - spectrum["model"]) / spectrum["error"]).values[spectrum["used"]]
            assert pulls.size == one["n_pixels"]
            assert pulls.std() == pytest.approx(1, abs=0.15)
        labels = {line.get_label() for axes in popfit.plot_fit(one).get_axes() for line in axes.lines}
        assert ("data" in labels) == bool(n_files)
    popfit.report(tmp_path / "fits.zarr", tmp_path / "report", scheduler=client)
    assert "pair" in (tmp_path / "report" / "report.html").read_text()


def test_a_second_file_that_cannot_be_read_fails_its_row_alone(entries, run, tmp_path):
    (tmp_path / "red.txt").write_text("not a spectrum")
    statuses = run(entries)[0]["status"].values[:, 0]
    assert statuses[:2].tolist() == ["ok", "ok"]
    assert "red.txt" in statuses[2]


def test_a_row_without_a_spectrum_has_no_surface_and_lends_no_set_up(entries, run):
    fits, _ = run(entries)
    with pytest.raises(PopfitError, match="bands: has no spectrum"):
        popfit.chi2_surface(fits.isel(spectrum=0))
    assert set(observed_set_ups(fits, 5).spectra) == {1, 2}

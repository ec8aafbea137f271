"""An option works, or is warned of; and --library-term takes only a run that differs in its library."""

import numpy as np
import pytest
import xarray as xr

import popfit
from helpers import FEW
from popfit.figures.summary import aperture_note
from popfit.models.settings import FitSettings
from popfit.readers import library_terms
from popfit.readers.libraries import LibraryRef
from popfit.schema.fits import PROPERTIES
from popfit.stages import calibrate, fit
from popfit.stores.settings import as_json
from toy_library import write_toy_library

QUICK = FEW | {"methods": "gaspex", "sigma": 100, "agn": "off", "lines": False, "report": False}


class PlannedError(Exception):
    """Ends a command before its work begins."""


def stop(*_):
    raise PlannedError


def warned(caplog):
    return [message.split()[0] for message in caplog.messages if " has no effect" in message]


@pytest.fixture(scope="module")
def with_gas(tmp_path_factory, mock):
    folder = tmp_path_factory.mktemp("unused") / "survey"
    popfit.survey(mock, folder, calibration="none", **QUICK)
    return folder


def test_survey_masks_the_lines_when_asked(mock, with_gas, tmp_path, caplog):
    masked = popfit.survey(mock, tmp_path / "masked", mask="lines", calibration="none", **QUICK)
    by_fit = popfit.fit(mock, methods="gaspex", sigma=100, **FEW)
    assert (
        masked["n_masked"].values == by_fit["n_masked"].values > 10 * popfit.open(with_gas)["n_masked"].values
    )
    assert warned(caplog) == []
    continued = popfit.survey(mock, with_gas, mask="lines", calibration="none", **QUICK)
    assert (continued.attrs["settings"]["nebular"], warned(caplog)) == (True, ["--mask"])


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"line_strength": 2, "flux_tilt": 0.1}, []),
        ({"line_strength": 2, "library": "toy", "nebular": False}, ["--line-strength"]),
        ({"other_histories": 0.5}, ["--other-histories"]),
        ({"mask": "lines", "nebular": True}, ["--mask"]),
        ({"photometry": "joint"}, ["--photometry"]),
    ],
)
def test_survey_warns_before_it_fits(mock, tmp_path, monkeypatch, caplog, options, unused):
    if "library" in options:
        write_toy_library(tmp_path / "toy")
        options = options | {"library": tmp_path / "toy"}
    monkeypatch.setattr(fit, "tabulated_fits", stop)
    with pytest.raises(PlannedError):
        popfit.survey(mock, tmp_path / "out", **options)
    assert warned(caplog) == unused


@pytest.mark.parametrize(
    ("is_like_survey", "options", "unused"),
    [
        (True, {}, []),
        (True, {"priors": {"sigma_v": [100, 200]}, "history": "burst"}, ["--priors", "--history"]),
        (True, {"polynomial": 0, "polynomial_prior": 0.1}, ["--polynomial-prior"]),
        (False, {"priors": {"sigma_v": [100, 200]}, "history": "burst"}, []),
        (False, {"history": "burst", "systematics": "real", "other_histories": 1}, ["--history"]),
    ],
)
def test_calibrate_warns(with_gas, tmp_path, monkeypatch, caplog, is_like_survey, options, unused):
    monkeypatch.setattr(calibrate, "write_calibration", stop)
    with pytest.raises(PlannedError):
        popfit.calibrate(tmp_path / "cal.zarr", like=with_gas if is_like_survey else None, **options)
    assert warned(caplog) == unused


def run_of(library, imf="Kroupa", ebv=0.0, **settings):
    values = dict.fromkeys(PROPERTIES, (("spectrum", "method"), np.ones((20, 1))))
    return xr.Dataset(
        values | {"name": ("spectrum", np.arange(20).astype(str)), "ebv": ("spectrum", np.full(20, ebv))},
        {"method": ["tgaspex"]},
        {"library_checksum": library, "imf": imf, "settings": as_json(FitSettings(**settings))},
    )


def term_from(other, monkeypatch):
    monkeypatch.setattr(library_terms, "dataset_of", lambda *_, **__: other)
    return library_terms.find_library_term("other", LibraryRef.find(None), FitSettings(), run_of("own"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"imf": "Salpeter"}, "IMF is Salpeter"),
        ({"dust": "ccm", "polynomial": 4}, "--dust, --polynomial"),
        ({"wavelength_range": (4000, 5000)}, "--wavelength-range"),
        ({"ebv": 0.1}, "another ebv"),
    ],
)
def test_a_library_term_with_another_cause_is_refused(monkeypatch, changes, words):
    with pytest.raises(popfit.PopfitError, match=words):
        term_from(run_of("other", **changes), monkeypatch)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"metallicities": (1,)}, ""), ({"imf": "Chabrier"}, "IMF is Chabrier"), ({"nebular": True}, "gas")],
)
def test_what_comes_with_a_library_is_only_warned_of(monkeypatch, caplog, changes, words):
    assert not np.any(term_from(run_of("other", **changes), monkeypatch).offset)
    assert (len(caplog.messages), words in caplog.text) == (bool(words), True)


def test_survey_refuses_a_library_term_before_it_fits(mock, tmp_path, monkeypatch):
    monkeypatch.setattr(library_terms, "dataset_of", lambda *_, **__: run_of("other"))
    monkeypatch.setattr(fit, "tabulated_fits", stop)
    with pytest.raises(popfit.PopfitError, match="other settings"):
        popfit.survey(mock, tmp_path / "out", library_term=tmp_path)


@pytest.mark.parametrize(
    ("masses", "bands", "ending"),
    [
        ([1, 1], ["g"], "is the whole galaxy's."),
        ([1, np.nan], ["g"], "is the whole galaxy's, for 1 of the 2."),
        ([np.nan, np.nan], ["g"], "the magnitudes could not be used."),
        ([np.nan, np.nan], [], "needs magnitudes."),
    ],
)
def test_the_summary_asks_for_magnitudes_only_where_there_were_none(masses, bands, ending):
    columns = {"status": ["ok", "ok", "empty"], "mass_stellar_total": [*masses, np.nan]}
    fits = xr.Dataset(
        {name: (("spectrum", "method"), np.array(values)[:, None]) for name, values in columns.items()}
        | {f"band_flux_{band}": ("spectrum", np.ones(3)) for band in bands},
        attrs={"filters": {"bands": bands, "folder": None, "checksum": ""}} if bands else {},
    )
    assert aperture_note(fits).endswith(ending)

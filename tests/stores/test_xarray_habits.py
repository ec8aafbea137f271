"""What a user of xarray does with a store gives what xarray's own datasets would."""

import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import popfit
from popfit.errors import PopfitError

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata is currently not part", "ignore::zarr.errors.UnstableSpecificationWarning"
)
METHODS = ["tgaspex", "dynbas2"]


@pytest.fixture(scope="module")
def store(small_mocks, tmp_path_factory, client):
    path = tmp_path_factory.mktemp("habits") / "fits.zarr"
    popfit.fit(small_mocks, output=path, methods=METHODS, av=0.3, sigma=150)
    return path


@pytest.fixture
def fits(store):
    return popfit.open(store)


def test_the_fitter_selects_one_method_wherever_there_are_several(fits, store):
    one = fits.isel(galaxy=0, snr=0, realisation=0)
    datasets = [
        fits,
        xr.open_zarr(store),
        popfit.residuals(store),
        popfit.regroup(fits, bins=2),
        popfit.star_formation_history(fits),
        popfit.model_spectrum(one),
    ]
    for dataset in datasets:
        xr.testing.assert_equal(dataset.sel(fitter="dynbas2"), dataset.isel(method=1))
        with pytest.raises(KeyError):
            dataset.sel(fitter="typo")
    assert set(popfit.components(one).sel(fitter="dynbas2")["method"].values.ravel()) == {"dynbas2"}
    assert popfit.model_spectrum(one.sel(fitter="dynbas2"))["fitter"] == "dynbas2"


def test_a_fit_in_memory_has_the_fitter_too(mock):
    fit = popfit.fit(mock, methods=METHODS, av=0.3, sigma=150)
    xr.testing.assert_equal(fit.sel(fitter="dynbas2"), fit.isel(method=1))


def test_select_picks_along_the_dimension_that_a_condition_names(fits):
    snr = fits["snr"].values
    for condition, expected in (
        ({"method": "dynbas2"}, {"method": [1]}),
        ({"fitter": ["tgaspex"], "snr": snr[1]}, {"method": [0], "snr": [1]}),
        ({"snr": (snr[1], None)}, {"snr": slice(1, None)}),
        ({"snr": slice(snr[1], None)}, {"snr": slice(1, None)}),
        ({"snr": fits["snr"][1]}, {"snr": [1]}),
    ):
        xr.testing.assert_equal(popfit.select(fits, **condition)["chi2"], fits["chi2"].isel(expected))
    mass = fits["mass_formed"].isel(method=1, snr=0).min("realisation").values
    heavy = popfit.select(fits, mass_formed=(np.median(mass), None), fitter="dynbas2", snr=snr[0])
    assert heavy["galaxy"].values.tolist() == fits["galaxy"].values[mass >= np.median(mass)].tolist()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ({"method": "typo"}, "no method is 'typo'; there are tgaspex, dynbas2"),
        ({"fitter": ["tgaspex", "typo"]}, "no fitter is 'typo'"),
        ({"snr": 21}, "no snr is 21"),
        ({"snr": "20"}, "snr holds numbers"),
    ],
)
def test_select_refuses_a_label_that_is_not_there(fits, condition, message):
    with pytest.raises(PopfitError, match=message):
        popfit.select(fits, **condition)


@pytest.mark.parametrize("condition", [None, abs, range(3), slice(0, 4, 2)])
def test_select_refuses_what_is_no_condition(fits, condition):
    with pytest.raises(PopfitError, match="takes one value"):
        popfit.select(fits, a_v=condition)


def test_a_history_of_some_ages_is_refused(fits, mock):
    for dataset in (fits, popfit.fit(tuple(mock), methods="gaspex", sigma=100)):
        with pytest.raises(PopfitError, match="every age"):
            popfit.star_formation_history(dataset.isel(age=slice(5, None)))


def test_every_store_has_chunks_that_blocks_can_be_mapped_over(small_atlas, small_mocks, store):
    for path, name in ((small_atlas, "u_r"), (small_mocks, "flux"), (store, "a_v")):
        dataset = popfit.open(path)
        assert sum(dataset.chunks["galaxy"]) == dataset.sizes["galaxy"]
        doubled = dataset.map_blocks(lambda block, name=name: 2 * block[name])
        np.testing.assert_array_equal(doubled, 2 * dataset[name].values)


def test_a_plot_names_its_axis_and_the_description_settles_the_unit(fits):
    axes = Figure().subplots()
    fits["log_age_mass"].sel(fitter="tgaspex").isel(snr=0, realisation=0).plot(ax=axes)
    assert "log10(age / yr)" in " ".join(axes.get_ylabel().split())
    assert "log10(age / yr)" in fits["log_age_mass_true"].attrs["description"]
    assert all(one.attrs["long_name"] for one in fits.variables.values())


def test_a_history_has_the_edges_of_its_bins(fits):
    history = popfit.star_formation_history(fits.isel(galaxy=0, snr=0, realisation=0))
    low, high = history["age_low"], history["age_high"]
    np.testing.assert_array_equal(low[1:], high[:-1])
    assert ((low <= history["age"]) & (history["age"] <= high)).all()
    np.testing.assert_allclose((history["sfr"] * (high - low)).sum("age"), history["mass"].sum("age"))


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_dataset_that_was_changed_and_saved_opens_again(fits, tmp_path, consolidated):
    changed = (
        fits[["a_v", "status", "distance"]].isel(galaxy=[4, 1]).assign(blank=lambda ds: ds["a_v"] * np.nan)
    )
    changed.to_zarr(tmp_path / "mine.zarr", consolidated=consolidated)
    xr.testing.assert_equal(popfit.open(tmp_path / "mine.zarr").compute(), changed.compute())


@pytest.mark.parametrize("consolidated", [True, False])
def test_a_store_that_was_added_to_in_place_opens_again(store, tmp_path, consolidated):
    path = shutil.copytree(store, tmp_path / "fits.zarr")
    changed = popfit.open(path).compute().assign(twice=lambda ds: 2 * ds["a_v"])
    changed.to_zarr(path, mode="a", consolidated=consolidated)
    xr.testing.assert_equal(popfit.open(path).compute(), changed)


def test_one_saved_selection_never_passes_for_another_or_for_a_run(small_mocks, tmp_path, client):
    options = {"output": tmp_path / "fits.zarr", "methods": "dynbas2", "av": 0.3, "sigma": 150}
    for galaxy in (0, 1):
        popfit.open(small_mocks).isel(galaxy=[galaxy]).to_zarr(tmp_path / f"{galaxy}.zarr")
    popfit.fit(tmp_path / "0.zarr", **options).to_zarr(tmp_path / "copy.zarr")
    with pytest.raises(PopfitError, match="exists, but"):
        popfit.fit(tmp_path / "1.zarr", **options)
    with pytest.raises(PopfitError, match="a copy that xarray saved"):
        popfit.fit(tmp_path / "0.zarr", **options | {"output": tmp_path / "copy.zarr"})

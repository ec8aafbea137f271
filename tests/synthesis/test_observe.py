"""popfit.observe, against speclite and astropy."""

import re

import dask
import numpy as np
import pytest
import speclite.filters
import xarray as xr
from astropy import units
from astropy.cosmology import FlatLambdaCDM

import popfit
from helpers import write_text


@pytest.fixture(scope="module")
def atlas(small_atlas):
    return popfit.open(small_atlas).sel(galaxy=[3, 623, 50])


def test_the_magnitudes_are_speclites(atlas):
    curves = {"i": "sdss2010-i", "I": "bessell-I", "hsc2017_z": "hsc2017-z"}
    observed = popfit.observe(atlas, redshift=np.array([0.4, 0.8]), bands=list(curves), cosmology="70,0.3")
    assert observed["galaxy"].values.tolist() == [3, 623, 50]
    for redshift in (0.4, 0.8):
        area = 4 * np.pi * FlatLambdaCDM(70, 0.3).luminosity_distance(redshift) ** 2
        flux = (atlas["flux"].values.astype(float) * units.solLum / units.AA / area / (1 + redshift)).cgs
        wavelength = atlas["wavelength"].values * 1.00028 * (1 + redshift)  # in vacuum
        for band, name in curves.items():
            curve = speclite.filters.load_filter(name)
            expected = curve.get_ab_magnitude(
                *curve.pad_spectrum(flux.to_value("erg/(s cm2 AA)"), wavelength)
            )
            np.testing.assert_allclose(observed[f"mag_{band}"].sel(redshift=redshift), expected, atol=0.002)


def test_at_rest_they_are_the_atlass_absolute_magnitudes(small_atlas):
    observed = popfit.observe(small_atlas, redshift=0, bands="g,r,i")
    for band in "gri":
        assert observed[f"mag_{band}"].dims == ("galaxy",)
        expected = popfit.open(small_atlas)["magnitude"].sel(band=band)
        np.testing.assert_allclose(observed[f"mag_{band}"], expected, atol=0.003)


def test_nothing_is_computed_until_asked_and_a_dataset_gives_the_same(small_atlas, atlas):
    def refuse(*arguments, **keywords):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        of_path = popfit.observe(small_atlas, redshift=0.1, bands=["r"])
        of_one = popfit.observe(atlas.sel(galaxy=623), redshift=0.1, bands=["r"])
    assert of_path["mag_r"].chunks
    xr.testing.assert_allclose(of_one, of_path.sel(galaxy=623), rtol=1e-12)


def test_the_range_that_it_asks_for_suffices(atlas, tmp_path):
    asked = {"redshift": [3, 6], "bands": ["g", "r"]}
    with pytest.raises(popfit.UsageError, match=r"cover 3300–9300 Å, too little for g, r") as error:
        popfit.observe(atlas, **asked)
    [needed] = re.findall(r"--wavelength-range (\S+)", str(error.value))
    wider = popfit.atlas(tmp_path / "a.zarr", size=2, wavelength_range=needed)
    observed = popfit.observe(wider, **asked).load()
    assert np.isfinite(observed["mag_r"]).all()
    assert np.isinf(observed["mag_g"].sel(redshift=6)).all()  # it lies beyond the Lyman limit


def test_a_filter_of_ones_own_sees_a_flat_spectrum_through_the_intergalactic_gas(atlas, tmp_path):
    write_text(tmp_path / "Forest.txt", [4399, 4400, 4410, 4411], [0, 1, 1, 0])
    write_text(tmp_path / "clear.txt", [5199, 5200, 5210, 5211], [0, 1, 1, 0])
    wavelength = atlas["wavelength"] - 2300
    flat = atlas.assign(flux=0 * atlas["flux"] + wavelength**-2.0).assign_coords(wavelength=wavelength.values)
    observed = popfit.observe(flat, redshift=3, bands=["Forest", "clear"], filters=tmp_path)
    madau = 1.086 * 0.0036 * (4405 / 1215.67) ** 3.46  # the forest of Madau (1995), which Inoue's revises
    np.testing.assert_allclose(observed["mag_Forest"] - observed["mag_clear"], madau, rtol=0.2)


def test_mistakes_are_refused(atlas, small_mocks):
    for source, options, words in (
        (atlas, {"bands": ["nope"]}, "unknown"),
        (atlas, {"bands": ["G"]}, "ambiguous"),
        (atlas, {"redshift": -1}, "between 0 and 20"),
        (atlas.isel(wavelength=slice(None, None, 50)), {}, "every pixel"),
        (small_mocks, {}, "holds mocks"),
    ):
        with pytest.raises(popfit.PopfitError, match=words):
            popfit.observe(source, **{"redshift": 0.1, "bands": ["r"]} | options)

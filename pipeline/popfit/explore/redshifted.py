"""The magnitudes that the galaxies of an atlas would have at any redshift."""

import math
import os
import re
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import UsageError
from popfit.models.constants import PARSEC_CM, SOLAR_LUMINOSITY_ERG_S
from popfit.models.cosmology import luminosity_distance_mpc
from popfit.models.filters import Filter
from popfit.models.hydrogen import LYMAN_LIMIT, intergalactic_transmission
from popfit.models.medium import air_to_vacuum, vacuum_to_air
from popfit.models.resampling import pixel_edges
from popfit.readers.filters import FiltersRef, find_filter_folder, own_curves
from popfit.readers.option_files import check_cosmology
from popfit.readers.options import REDSHIFT_RANGE
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Quantity
from popfit.stores.from_dataset import Source, dataset_of, name_of
from popfit.stores.netcdf import with_decoded_attrs
from popfit.stores.store import open_store
from popfit.support.numerics.arrays import Floats
from popfit.support.options.checks import items, numbers

_JOHNSON_COUSINS = {"U": "johnson_u", "B": "b", "V": "v", "R": "cousins_r", "I": "cousins_i"}
_TAIL = 5e-4  # of a filter's response, which may lie beyond each end of the spectra
_ABSOLUTE_MPC = 1e-5
_STEPS = 4000


def band_name(band: str) -> str:
    """Spell a band as stores do."""
    return _JOHNSON_COUSINS.get(band) or re.sub(r"[\W_]+", "_", band.lower())


def named_curves(bands: Any, folder: Any) -> dict[str, Filter]:
    """Find each band's curve, under the name that the user gave it."""
    folder = None if folder is None else find_filter_folder(folder)
    names = {band: band_name(band) for band in map(str, items("bands", bands))}
    for band in sorted(names.keys() & {"G", "Z"}):
        if names[band] not in own_curves(folder):
            raise UsageError(
                f"the band {band} is ambiguous; write {names[band]} for SDSS's, or a filter's name"
            )
    curves = FiltersRef.find((), folder)._replace(bands=tuple(names.values())).load()
    return {band: curves[name] for band, name in names.items()}


def _rest_range(curve: Filter, redshift: float) -> Floats:
    """Give the rest-frame wavelengths in air from which a filter takes its light."""
    edges = np.linspace(curve.wavelength[0], curve.wavelength[-1], _STEPS)
    below = np.r_[0, np.cumsum(curve.weights(edges))]
    ends = np.interp([_TAIL, 1 - _TAIL], below / below[-1], edges)
    return vacuum_to_air(ends / (1 + redshift))


def _check_range(name: str, edges: Floats, curves: dict[str, Filter], redshifts: tuple[float, ...]) -> None:
    ranges = {
        (band, redshift): np.maximum(ends, LYMAN_LIMIT)
        for band, curve in curves.items()
        for redshift in redshifts
        if (ends := _rest_range(curve, redshift))[1] > LYMAN_LIMIT  # nothing arrives from below it
    }
    if short := [key for key, (low, high) in ranges.items() if low < edges[0] or high > edges[-1]]:
        needed = np.array(list(ranges.values()))
        low, high = 10 * math.floor(needed.min() / 10), 10 * math.ceil(needed.max() / 10)
        bands = ", ".join(dict.fromkeys(band for band, _ in short))
        first, last = (edges[:2].mean(), edges[-2:].mean())
        raise UsageError(
            f"{name}: its spectra cover {first:.0f}–{last:.0f} Å, too little for {bands}; "
            f"these bands and redshifts need an atlas with --wavelength-range {low},{high}"
        )


def _weights(wavelength: Floats, curves: dict[str, Filter], redshift: float, cosmology: str) -> Floats:
    """Give the maggies in each band for each L☉/Å in each pixel."""
    distance = luminosity_distance_mpc(cosmology, redshift) if redshift else _ABSOLUTE_MPC
    dimming = SOLAR_LUMINOSITY_ERG_S / (4 * math.pi * (distance * 1e6 * PARSEC_CM) ** 2 * (1 + redshift))
    edges = air_to_vacuum(pixel_edges(wavelength)) * (1 + redshift)
    arriving = dimming * intergalactic_transmission(wavelength, redshift)
    return np.array([curve.weights(edges) * arriving for curve in curves.values()])


def _magnitudes(flux: Floats, weights: Floats) -> Floats:
    with np.errstate(divide="ignore"):  # a band from which all light is absorbed
        return -2.5 * np.log10(np.tensordot(flux, weights, (-1, -1)))


def observe_atlas(source: Source, redshift: Any, bands: Any, filters: Any, cosmology: str) -> xr.Dataset:
    is_one = np.ndim(redshift) == 0 and "," not in str(redshift)
    redshifts = numbers(0, REDSHIFT_RANGE[1]).convert(
        "redshift", np.ravel(redshift) if not isinstance(redshift, str) else redshift
    )
    cosmology = check_cosmology("cosmology", cosmology)
    curves = named_curves(bands, filters)
    atlas = open_store(source, "atlas") if isinstance(source, str | os.PathLike) else source
    dataset_of(atlas, "atlas", ["flux", "wavelength"])
    wavelength = np.atleast_1d(atlas["wavelength"].values)
    steps = np.diff(wavelength)
    if not steps.size or not np.allclose(steps, with_decoded_attrs(atlas).attrs["settings"]["step"]):
        raise UsageError(
            f"{name_of(source)}: a magnitude needs every pixel of a range of wavelengths; "
            "select one unbroken range, or use the whole atlas"
        )
    _check_range(name_of(source), pixel_edges(wavelength), curves, redshifts)
    flux = atlas["flux"]
    magnitudes = xr.apply_ufunc(
        _magnitudes,
        flux.chunk({"wavelength": -1}),
        kwargs={"weights": np.array([_weights(wavelength, curves, z, cosmology) for z in redshifts])},
        input_core_dims=[["wavelength"]],
        output_core_dims=[["redshift", "band"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"redshift": len(redshifts), "band": len(curves)}},
    ).assign_coords(redshift=("redshift", list(redshifts), QUANTITIES["redshift"].attrs))
    variables = {}
    for at, band in enumerate(curves):
        quantity = Quantity(
            f"mag_{band}", f"AB magnitude in {band}, as observed, for one solar mass formed", "mag"
        )
        variables[quantity.name] = (
            magnitudes.isel(band=at).drop_attrs(deep=False).assign_attrs(quantity.attrs)
        )
    observed = xr.Dataset(variables, attrs={"cosmology": cosmology, "library": atlas.attrs["library"]})
    return observed.isel(redshift=0) if is_one else observed

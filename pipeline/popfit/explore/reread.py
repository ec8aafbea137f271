"""A galaxy's data, read again from the files that its record names."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from popfit.analysis.observed import observe
from popfit.analysis.prepare import Prepared, prepare
from popfit.analysis.spectrum_search import search_spectra
from popfit.errors import PopfitError
from popfit.fitting.redshift.candidates import SpectrumSearch
from popfit.models.constants import MICROJANSKYS_PER_MAGGY
from popfit.models.decisions import BandUse
from popfit.models.filters import Filter
from popfit.models.galaxy import BandFlux, Galaxy, Photometry
from popfit.models.observations import Sightline
from popfit.models.templates import TemplateGrid
from popfit.readers.catalogue import Entry
from popfit.readers.cubes import Bin, load_bins
from popfit.readers.filters import filters_of
from popfit.readers.inputs import file_checksum, load_items
from popfit.readers.options import Overrides
from popfit.readers.point_sources import search_templates
from popfit.stores.records import InputFile, Origin, origin_of
from popfit.stores.settings import from_attrs
from popfit.support.files.locations import exists, is_local


def data_not_stored(name: str, remedy: str = "from a file") -> PopfitError:
    return PopfitError(f"{name}: was passed in memory, so the store lacks its data; fit it {remedy}")


def _stamp(url: str) -> object:
    """Changes when a plain file does. Anything else never has the same one twice."""
    if not (is_local(url) and Path(url).is_file()):
        return object()
    status = Path(url).stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=8)  # a cube would be read whole for each of its spectra
def _checksum(url: str, stamp: object) -> str:
    return file_checksum(url)


def path_now(file: InputFile, store: str) -> str:
    """Find an input, which may have moved along with the store."""
    beside = store.rpartition("/")[0] + "/" + file.path.rpartition("/")[2]
    for candidate in (file.path, beside):
        if exists(candidate) and _checksum(candidate, _stamp(candidate)) == file.checksum:
            return candidate
    raise PopfitError(
        f"{file.path}: is gone or has changed since the fit; --save-model keeps spectra in the store"
    )


def stored_photometry(one: xr.Dataset) -> Photometry:
    bands = [band for band in filters_of(one.attrs).bands if f"band_flux_{band}" in one]
    given = {
        band: [float(one[f"band_flux_{band}{end}"]) / MICROJANSKYS_PER_MAGGY for end in ("", "_error")]
        for band in bands
    }
    return tuple(
        BandFlux(band, flux, error if error > 0 else None)
        for band, (flux, error) in given.items()
        if np.isfinite(flux)
    )


def stored_sightline(one: xr.Dataset, is_redshift_sampled: bool = False) -> Sightline:
    distance = None if is_redshift_sampled else float(one["distance"])
    lens = float(one["magnification"].fillna(1)) if "magnification" in one else 1.0
    return Sightline(True, distance, float(one["ebv"]), one.attrs["reading"]["cosmology"], lens)


def is_of_bands_alone(one: xr.Dataset) -> bool:
    return "photometry_use" in one and bool((one["photometry_use"] == BandUse.ALONE.value).any())


def _read(one: xr.Dataset, file: InputFile, overrides: Overrides) -> Galaxy:
    entry = Entry(path_now(file, one.encoding.get("source", "")), disperser=file.disperser or None)
    if "bin_map" in one:
        own = Bin(file.position, np.flatnonzero(one["bin_map"].values == file.position))
        [item] = load_bins(entry, overrides, one.attrs["binning"]["correlated_noise"], [own])
    else:
        [item] = load_items(entry, overrides, file.position, file.position + 1)
    if isinstance(item.galaxy, str):
        raise PopfitError(f"{item.name}: {item.galaxy}")
    return item.galaxy


def galaxy_again(one: xr.Dataset, origin: Origin) -> Galaxy:
    """Read a galaxy as its fit had it. Its row gives the bands, and what a catalogue said."""
    names = ("redshift", "ebv", "distance", "magnification")
    used = {name: float(one[name]) for name in names if name in one and np.isfinite(one[name])}
    overrides = replace(from_attrs(Overrides, one.attrs["reading"]), dust_map=None, **used)  # type: ignore[arg-type]
    galaxy = Galaxy(redshift=used["redshift"], ebv=used.get("ebv"), distance_mpc=used.get("distance"))
    if (files := origin.files) and not is_of_bands_alone(one):
        first = files[0]._replace(disperser=str(one["disperser"].item()) if "disperser" in one else "")
        galaxy = _read(one, first, replace(overrides, medium="vacuum" if one["vacuum"] == 1 else "air"))
        galaxy = galaxy.with_spectra_of([_read(one, file, overrides) for file in files[1:]])
    return replace(galaxy, photometry=stored_photometry(one), magnification=used.get("magnification", 1.0))


def prepared_again(
    one: xr.Dataset, origin: Origin, grid: TemplateGrid, filters: Mapping[str, Filter] | None = None
) -> Prepared:
    return prepare(galaxy_again(one, origin), grid, one.attrs["reading"]["cosmology"], filters=filters)


def was_searched(one: xr.Dataset) -> bool:
    """Whether its own spectrum's redshift was found or checked."""
    is_known = "redshift_evidence" in one and np.isfinite(one["redshift_evidence"])
    return bool(is_known and "input_path" not in one.attrs and not is_of_bands_alone(one))


def search_again(one: xr.Dataset) -> SpectrumSearch:
    """The curves are not stored, since they take less time than a figure of them."""
    if (origin := origin_of(one)) is None:
        raise data_not_stored(one["name"].item())
    reading = from_attrs(Overrides, one.attrs["reading"])
    observed = observe(galaxy_again(one, origin), reading.cosmology, {})
    is_found = reading.redshift == "find" or np.isnan(one["redshift_given"])
    return search_spectra(observed, search_templates(), reading.redshift_range if is_found else None)

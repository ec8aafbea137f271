"""The graph that writes an atlas: one task per block of galaxies."""

import logging
from functools import lru_cache, partial

import numpy as np

from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.errors import UsageError
from popfit.models.library import Library
from popfit.models.photometry import SDSS_BANDS
from popfit.readers.libraries import LibraryRef
from popfit.schema.fits import PROPERTIES
from popfit.schema.quantity import Dims
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.support.numerics.arrays import Arrays
from popfit.synthesis.galaxies import TILE, atlas_tile
from popfit.synthesis.priors import PARAMETERS
from popfit.synthesis.settings import AtlasSettings
from popfit.synthesis.spectra import Synthesiser

log = logging.getLogger("popfit")

_U_BAND = 3300.0
_Z_BAND = 9300.0  # Å between which nearly all the light of ugriz lies

# What is known of a galaxy besides its spectrum. Mocks carry it on.
TRUTH: dict[str, Dims] = {
    **dict.fromkeys([*PARAMETERS, *(f"{name}_true" for name in PROPERTIES), "u_r"], ("galaxy",)),
    "magnitude": ("galaxy", "band"),
    "sfh": ("galaxy", "age"),
}


@lru_cache(maxsize=1)
def synthesiser(library: LibraryRef, settings: AtlasSettings) -> Synthesiser:
    return Synthesiser(library.load(), settings.wavelength)


@lru_cache(maxsize=1)  # chunks smaller than a tile would each make it again
def _tile(library: LibraryRef, settings: AtlasSettings, first: int) -> Arrays:
    return atlas_tile(synthesiser(library, settings), settings, first)


def make_galaxies(library: LibraryRef, settings: AtlasSettings, block: range) -> Arrays:
    parts = [
        {
            name: values[max(block.start - first, 0) : block.stop - first]
            for name, values in _tile(library, settings, first).items()
        }
        for first in range(block.start - block.start % TILE, block.stop, TILE)
    ]
    return (
        parts[0]
        if len(parts) == 1
        else {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )


def check_library(library: Library, wavelength_range: tuple[float, float]) -> None:
    low, high = wavelength_range
    if not library.available.all():
        raise UsageError(f"{library.name} lacks some ages at some metallicities; an atlas needs a full grid")
    if library.wavelength[0] > low or library.wavelength[-1] < high:
        raise UsageError(f"{library.name} does not cover {low:g}–{high:g} Å")


def check_atlas(library: Library, settings: AtlasSettings) -> None:
    """Refuse, before any work, what synthesis would refuse or quietly cut short."""
    check_library(library, settings.wavelength_range)
    priors = settings.priors
    poor = priors.low_metallicity if priors.low_metallicity_share else ()
    drawn = [*poor, *(priors.metallicity if priors.low_metallicity_share < 1 else ())]
    first, last = library.metallicities[[0, -1]]
    if min(drawn) < first * 0.999 or max(drawn) > last * 1.001:
        raise UsageError(
            f"the priors draw Z = {min(drawn):g} to {max(drawn):g} Z☉, but {library.name} has {first:g} to "
            f"{last:g}; give a fuller library, or narrow metallicity and low_metallicity with --priors"
        )
    if priors.t_form[1] * 1e9 > library.ages[-1] * 1.001:
        raise UsageError(f"the prior t_form passes the oldest age of {library.name}; lower it with --priors")


def atlas_layout(library: LibraryRef, settings: AtlasSettings, size: int, chunk: int | None) -> Layout:
    check_atlas(library.load(), settings)
    if library.load().wavelength[0] > _U_BAND or library.load().wavelength[-1] < _Z_BAND:
        log.warning(
            "%s does not cover ugriz, so magnitudes in the bands that it cuts short differ from SDSS's",
            library.load().name,
        )
    ages = library.load().ages
    wavelength = settings.wavelength
    described = library.describe()
    return Layout(
        "atlas",
        {"galaxy": size, "wavelength": wavelength.size, "age": ages.size, "band": len(SDSS_BANDS)},
        min(chunk or TILE * int(np.clip(size // (40 * TILE), 1, 4)), size),
        {
            "galaxy": (("galaxy",), np.arange(size)),
            "wavelength": (("wavelength",), wavelength),
            "age": (("age",), ages),
            "band": (("band",), SDSS_BANDS),
        },
        TRUTH | {"flux": ("galaxy", "wavelength")},
        {
            "size": size,
            "seed": settings.seed,
            "settings": settings,
            "library_checksum": library.checksum,
        },
        described,
    )


def write_atlas(
    runner: Runner,
    url: str,
    library: LibraryRef,
    settings: AtlasSettings,
    size: int,
    chunk: int | None,
    overwrite: bool,
) -> None:
    with writable_store(url, atlas_layout(library, settings, size, chunk), overwrite) as store:
        runner.require_paths(*library.paths)
        make = partial(make_galaxies, library, settings)
        runner.fill(store, "atlas", lambda block: task(write_block, store, block, make))
        store.finish()

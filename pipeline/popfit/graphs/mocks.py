"""The graph that draws a sample from an atlas and writes its noisy spectra."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.errors import PopfitError, UsageError
from popfit.graphs.atlas import TRUTH
from popfit.graphs.observed_mocks import check_plan, declare_plan, observed, warn_of_blurred_library
from popfit.readers.libraries import LibraryRef
from popfit.stores.creation import writable_store
from popfit.stores.from_dataset import (
    Source,
    dataset_of,
    fingerprint_of,
    for_workers,
    name_of,
    refuse_as_output,
    whole_store,
)
from popfit.stores.layout import Layout
from popfit.support.numerics.arrays import Arrays, Floats, Indices
from popfit.synthesis.noise import Noise
from popfit.synthesis.observing_plan import ObservingPlan
from popfit.synthesis.sample import nearest_unused, target_colours
from popfit.synthesis.settings import MOCK_RANGE, AtlasSettings, MockSettings

log = logging.getLogger("popfit")

_READ = TRUTH | {"flux": ("galaxy", "wavelength")}
LIBRARY_ATTRS = ("library", "library_path", "library_checksum", "imf", "stellar_mass_counts")
_SPECTRA_PER_CHUNK = 256


def noisy_spectra(noise: Noise, settings: MockSettings, galaxies: Indices, clean: Floats) -> Arrays:
    pairs = [(flux.astype(float), int(galaxy)) for flux, galaxy in zip(clean, galaxies, strict=True)]
    return {
        "flux": np.array(
            [
                [noise.realise(flux, snr, galaxy, settings.realisations) for snr in settings.snr]
                for flux, galaxy in pairs
            ],
            np.float32,
        ),
        "error": np.array(
            [[noise.error(flux, snr) for snr in settings.snr] for flux, _ in pairs], np.float32
        ),
    }


def _make_mocks(
    sample: xr.Dataset,
    noise: Noise,
    settings: MockSettings,
    observe: Callable[[Indices, Arrays], Arrays] | None,
    _: range,
) -> Arrays:
    galaxies = sample["galaxy"].values
    values = {name: sample[name].transpose("galaxy", ...).values for name in (TRUTH if observe else _READ)}
    values = observe(galaxies, values) if observe else values
    return values | noisy_spectra(noise, settings, galaxies, values["flux"])


def mock_layout(
    settings: MockSettings,
    galaxies: Indices,
    wavelength: Floats,
    ages: Floats,
    noise: Noise,
    chunk: int | None,
) -> Layout:
    coords = {
        "galaxy": galaxies,
        "snr": np.array(settings.snr),
        "realisation": np.arange(settings.realisations),
        "wavelength": wavelength,
        "age": ages,
        "band": np.array(list("ugriz")),
    }
    spectra = {
        "flux": ("galaxy", "snr", "realisation", "wavelength"),
        "error": ("galaxy", "snr", "wavelength"),
    }
    return Layout(
        "mocks",
        {name: values.size for name, values in coords.items()},
        min(
            chunk or max(_SPECTRA_PER_CHUNK // (len(settings.snr) * settings.realisations), 1), galaxies.size
        ),
        {name: ((name,), values) for name, values in coords.items()}
        | {"error_shape": (("wavelength",), noise.shape)},
        TRUTH | spectra,
        settings.identity() | {"instrument": None},
    )


def _check_atlas(name: str, atlas: xr.Dataset) -> None:
    for variable, dims in _READ.items():
        if set(atlas[variable].dims) != set(dims):
            raise PopfitError(f"{name}: {variable} must have the dimensions {', '.join(dims)}")
    if atlas["band"].values.tolist() != list("ugriz"):
        raise PopfitError(f"{name}: mocks need the magnitudes in all of ugriz")
    if not atlas.indexes["galaxy"].is_unique:
        raise PopfitError(
            f"{name}: two galaxies have one number, and so would have the same noise; "
            "select each galaxy only once"
        )


def _pixels(name: str, wavelength: Floats, wanted: tuple[float, float]) -> Indices:
    """Find the atlas's pixels within a range, and say so if the user is likely to expect others."""
    low, high = wanted
    pixels = np.flatnonzero((wavelength >= low) & (wavelength <= high))
    if pixels.size < 2:
        raise UsageError(f"{name}: has no spectra within --wavelength-range {low:g},{high:g}")
    first, last = wavelength.min(), wavelength.max()
    step = np.abs(np.diff(wavelength)).max()
    usual_first, usual_last = AtlasSettings().wavelength_range
    if wanted != MOCK_RANGE and (low <= first - step or high >= last + step):
        remedy = f"for {low:g}–{high:g} Å, make the atlas with that --wavelength-range too"
    elif wanted == MOCK_RANGE and (first < usual_first or last > usual_last):
        remedy = (
            f"the default is {low:g}–{high:g} Å, and mocks --wavelength-range {first:g},{last:g} keeps all"
        )
    else:
        return pixels
    log.warning(
        "%s: covers %g–%g Å, and the mocks cover %g–%g Å; %s",
        *(name, first, last, wavelength[pixels].min(), wavelength[pixels].max(), remedy),
    )
    return pixels


def _young_enough(name: str, atlas: xr.Dataset, settings: MockSettings, plan: ObservingPlan) -> Indices:
    limit = plan.earliest_formation_gyr(atlas["age"].values)
    young = np.flatnonzero(atlas["t_form"].values <= limit)
    if young.size < (settings.galaxies or 1):
        raise UsageError(
            f"{name}: only {young.size:,} of its galaxies are younger than the universe at redshift "
            f"{plan.redshift:g}; make an atlas whose --priors keep t_form below {limit:.3g}, as study does"
        )
    return young


def _sample(name: str, atlas: xr.Dataset, settings: MockSettings, plan: ObservingPlan | None) -> xr.Dataset:
    """Select the galaxies and wavelengths of the mocks. Each galaxy keeps its number."""
    settings.check(atlas.sizes["galaxy"])
    u, g, r = atlas["magnitude"].transpose("band", "galaxy").values[:3]
    colours = np.column_stack([u - g, g - r])
    if np.isnan(colours).any():
        raise PopfitError(f"{name}: some galaxies have no magnitudes; select with popfit.select or drop=True")
    chosen = _young_enough(name, atlas, settings, plan) if plan else np.arange(len(colours))
    if settings.galaxies and (not plan or plan.matches_colours or settings.colours is not None):
        targets = target_colours(settings.galaxies, settings.seed, settings.colours)
        chosen = np.sort(chosen[nearest_unused(colours[chosen], targets)])
    chosen = chosen[: settings.galaxies]
    sample = atlas[list(_READ)].isel(galaxy=chosen if chosen.size < len(colours) else slice(None))
    if plan:
        return sample
    pixels = _pixels(name, atlas["wavelength"].values, settings.wavelength_range)
    return sample.isel(wavelength=slice(pixels[0], pixels[-1] + 1))


def write_mocks(
    runner: Runner,
    source: Source,
    url: str,
    settings: MockSettings,
    chunk: int | None,
    overwrite: bool,
    plan: ObservingPlan | None = None,
    library: LibraryRef | None = None,
) -> None:
    """A ``plan`` needs the atlas's library, and ``library`` says where that is now."""
    refuse_as_output(source, url)
    name = name_of(source)
    atlas = dataset_of(source, "atlas", (*_READ, "galaxy", "wavelength", "age", "band"))
    if (atlas_url := whole_store(source)) and isinstance(source, xr.Dataset):
        atlas = dataset_of(atlas_url)
    _check_atlas(name, atlas)
    sample = _sample(name, atlas, settings, plan)
    galaxies, wavelength, ages = (sample[dim].values for dim in ("galaxy", "wavelength", "age"))
    noise = plan.noise(settings.seed) if plan else Noise(wavelength, settings.seed, settings.error_curve)
    layout = mock_layout(settings, galaxies, plan.wavelength if plan else wavelength, ages, noise, chunk)
    fingerprint = atlas.attrs["fingerprint"] if atlas_url else fingerprint_of(sample, _READ)
    layout.identity["atlas"] = {"atlas_fingerprint": fingerprint}
    layout.notes = {name: atlas.attrs[name] for name in LIBRARY_ATTRS}
    observe = None
    if plan:
        library = library or LibraryRef(atlas.attrs["library_path"], atlas.attrs["library_checksum"])
        check_plan(plan, library)
        warn_of_blurred_library(plan, library)
        declare_plan(layout, plan)
        runner.require_paths(*library.paths, *filter(None, [plan.filter_folder]))
        observe = partial(observed, plan, library, settings)
        sample = sample.drop_vars(["flux", "wavelength"])

    def graph(block: range) -> Delayed:
        rows = for_workers(sample.isel(galaxy=slice(block.start, block.stop)))
        return task(write_block, store, block, partial(_make_mocks, rows, noise, settings, observe))

    with writable_store(url, layout, overwrite) as store:
        runner.require_paths(*filter(None, [atlas_url]))
        runner.fill(store, "mocks", graph, per_row=len(settings.snr) * settings.realisations)
        store.finish()

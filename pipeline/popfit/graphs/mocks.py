"""The graph that draws a sample from an atlas and writes its noisy spectra."""

from functools import partial

import numpy as np

from popfit.atlas.noise import Noise
from popfit.atlas.sample import nearest_unused, target_colours
from popfit.atlas.settings import MockSettings
from popfit.cluster.runner import Runner, write_block
from popfit.cluster.tasks import task
from popfit.errors import UsageError
from popfit.graphs.atlas import TRUTH
from popfit.numerics.arrays import Arrays, Floats, Indices
from popfit.stores.chunks import open_array
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.store import open_store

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
    atlas: str, pixels: slice, noise: Noise, settings: MockSettings, galaxies: Indices, _: range
) -> Arrays:
    truth = {name: open_array(atlas, name).oindex[galaxies] for name in TRUTH}
    return truth | noisy_spectra(
        noise, settings, galaxies, open_array(atlas, "flux").oindex[galaxies, pixels]
    )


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
        settings.identity(),
    )


def write_mocks(
    runner: Runner, atlas_url: str, url: str, settings: MockSettings, chunk: int | None, overwrite: bool
) -> None:
    if url == atlas_url:
        raise UsageError(f"{url}: is both the input and the output")
    atlas = open_store(atlas_url, "atlas", lazy=False)
    settings.check(atlas.sizes["galaxy"])
    galaxies = atlas["galaxy"].values
    if settings.galaxies is not None:
        u, g, r = atlas["magnitude"].values[:, :3].T
        targets = target_colours(settings.galaxies, settings.seed, settings.colours)
        galaxies = np.sort(nearest_unused(np.column_stack([u - g, g - r]), targets))
    wavelength = atlas["wavelength"].values
    (low, high) = settings.wavelength_range
    pixels = slice(
        int(np.searchsorted(wavelength, low)), int(np.searchsorted(wavelength, high, side="right"))
    )
    if wavelength[pixels].size < 2:
        raise UsageError(f"{atlas_url}: has no spectra within --wavelength-range {low:g},{high:g}")
    noise = Noise(wavelength[pixels], settings.seed, settings.error_curve)
    layout = mock_layout(settings, galaxies, wavelength[pixels], atlas["age"].values, noise, chunk)
    layout.identity["atlas"] = {"atlas_fingerprint": atlas.attrs["fingerprint"]}
    layout.notes = {name: atlas.attrs[name] for name in LIBRARY_ATTRS}
    with writable_store(url, layout, overwrite) as store:
        runner.require_paths(atlas_url)
        make = partial(_make_mocks, atlas_url, pixels, noise, settings)
        runner.fill(
            store,
            "mocks",
            lambda block: task(write_block, store, block, partial(make, galaxies[block.start : block.stop])),
            per_row=len(settings.snr) * settings.realisations,
        )
        store.finish()

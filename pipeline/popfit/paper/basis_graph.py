"""The store of popfit.basis."""

import numpy as np
import xarray as xr

from popfit.models.settings import FitSettings
from popfit.models.templates import TemplateGrid
from popfit.paper.basis_selection import basis_arrays
from popfit.readers.libraries import LibraryRef
from popfit.stores.creation import writable_store
from popfit.stores.layout import Layout
from popfit.stores.store import open_store


def find_basis(
    library: LibraryRef, settings: FitSettings, size: int, url: str | None = None, overwrite: bool = False
) -> xr.Dataset:
    grid = TemplateGrid(library.load(), settings)
    arrays = basis_arrays(grid, size)
    solar = np.abs(np.log(grid.metallicities)).argmin()
    coords = {
        "metallicity": grid.metallicities,
        "age": grid.ages,
        "other_age": grid.ages,
        "basis_size": np.arange(arrays["added_age"].shape[1]) + 1,
    }
    selection = {name: getattr(settings, name) for name in ("wavelength_range", "age_range", "metallicities")}
    layout = Layout(
        "basis",
        {name: values.size for name, values in coords.items()} | {"member": size},
        grid.metallicities.size,
        {name: ((name,), values) for name, values in coords.items()}
        | {"basis_age": (("member",), np.sort(arrays["added_age"][solar, :size]))},
        {"angle": ("metallicity", "age", "other_age")}
        | dict.fromkeys(("added_age", "median_misfit"), ("metallicity", "basis_size")),
        {"size": size, "settings": selection, "library_checksum": library.checksum},
        library.describe(),
    )
    if url is None:
        return layout.dataset(arrays)
    with writable_store(url, layout, overwrite) as store:
        for block in store.pending():
            store.write(block, arrays)
        store.finish()
    return open_store(url)

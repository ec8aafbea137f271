"""popfit's own spectra, mocks or an atlas, given as a store or as a Dataset that was selected from one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from popfit.errors import PopfitError, UsageError
from popfit.readers.catalogue import Entry
from popfit.readers.remote import is_zarr
from popfit.readers.spectra.names import find_roles
from popfit.stores.copies import COPIED
from popfit.stores.from_dataset import Source, dataset_of, name_of, positions_in, store_behind, whole_store
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.support.numerics.arrays import Indices


class Synthetic(NamedTuple):
    """Without an ``entry``, no store holds these spectra as they are, and they are read from ``dataset``."""

    dataset: xr.Dataset
    name: str
    entry: Entry | None = None
    positions: Indices | None = None  # of each spectrum in the store; None if it is all of them, in order

    @property
    def sizes(self) -> dict[str, int]:
        return _sizes(self.dataset)

    @property
    def is_as_made(self) -> bool:
        """Whether the spectra are known to be popfit's own, which the user has not changed."""
        return self.entry is not None and COPIED not in self.dataset.attrs


def _sizes(dataset: xr.Dataset) -> dict[str, int]:
    return {str(dim): size for dim, size in dataset["flux"].sizes.items() if dim != "wavelength"}


def _checked(source: Source) -> xr.Dataset:
    dataset = dataset_of(source)
    if (kind := dataset.attrs["popfit_kind"]) not in ("mocks", "atlas"):
        raise UsageError(f"{name_of(source)}: holds {kind}, not spectra")
    if "flux" not in dataset or "wavelength" not in dataset["flux"].dims:
        raise PopfitError(f"{name_of(source)}: lacks flux by wavelength")
    return dataset


def _in_store(
    synthetic: Synthetic, stored: xr.Dataset, entry: Entry, places: dict[str, xr.Variable]
) -> Synthetic:
    """``places`` are the positions along each dimension of the store, where they are not all in order."""
    if not (sizes := _sizes(stored)):
        return synthetic
    numbers = xr.Variable(tuple(sizes), np.arange(math.prod(sizes.values())).reshape(*sizes.values()))
    positions = numbers.isel(places, missing_dims="ignore").set_dims(synthetic.sizes).values.ravel()
    is_whole = list(sizes.items()) == list(synthetic.sizes.items()) and np.array_equal(
        positions, numbers.values.ravel()
    )
    return synthetic._replace(entry=entry, positions=None if is_whole else positions)


def is_own_store(entry: Entry) -> bool:
    return is_zarr(entry.path) and bool(read_attrs(entry.path))


def synthetic_store(entries: Sequence[Entry]) -> Synthetic | None:
    """Open the input, if it is one store of popfit's own spectra."""
    if len(entries) != 1 or not is_own_store(entry := entries[0]):
        return None
    synthetic = Synthetic(_checked(entry.path), entry.path)
    return _in_store(synthetic, open_store(entry.path, lazy=False), entry, {})


def _read_by_a_fit(dataset: xr.Dataset) -> set[str]:
    names = [str(name) for name in dataset.variables]
    return {names[index] for index in find_roles(names).values()}


def synthetic_dataset(value: object) -> Synthetic | None:
    """Recognise a Dataset of popfit's own spectra, and find them in their store if they are unchanged."""
    if not isinstance(value, xr.Dataset) or not {"popfit_kind", "fingerprint"} <= value.attrs.keys():
        return None
    synthetic = Synthetic(dataset := _checked(value), name_of(value))
    stored = store_behind(dataset)
    if stored is None or not stored["wavelength"].variable.equals(dataset["wavelength"].variable):
        return synthetic
    if (names := _read_by_a_fit(dataset)) != _read_by_a_fit(stored):
        return synthetic
    places = {} if whole_store(value) else positions_in(stored, dataset, sorted(names - {"wavelength"}))
    if places is None:
        return synthetic
    return _in_store(synthetic, stored, Entry(stored.encoding["source"]), places)

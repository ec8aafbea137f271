"""Another code's results on the exported mocks, from a table with a row for each."""

import difflib
import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from popfit.errors import PopfitError
from popfit.measures.residuals import QUANTITIES, residual
from popfit.readers.catalogue_columns import Listing
from popfit.readers.listings import read_listing
from popfit.schema.error_bars import FURTHER_QUANTITIES
from popfit.schema.fits import PROPERTIES
from popfit.schema.quantity import OK, names_of
from popfit.stores.from_dataset import MOCK_DIMS
from popfit.stores.spectrum_files import mock_names
from popfit.support.numerics.arrays import Arrays, Floats

log = logging.getLogger("popfit")

_KNOWN = names_of(FURTHER_QUANTITIES)
_MOST_NAMED = 4
_ABSURD = {"mass": (-0.95, 30.0), "sigma_v": (-0.95, 30.0)}  # biases that only a wrong unit explains
_ABSURD_DEX = (-3.0, 3.0)


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _has_names(names: list[str]) -> bool:
    return len(names) > 1 and "name" in (name.strip().lower() for name in names)


def _columns(path: str, listing: Listing) -> dict[str, int]:
    """Find the properties. As in popfit's own tables, any X_corrected is the value to quote."""
    names = [name.strip().lower() for name in listing.names]
    if twice := [name for name in (*_KNOWN, "name") if names.count(name) > 1]:
        raise PopfitError(f"two columns are called {twice[0]}")
    found = {name: names.index(name) for name in _KNOWN if name in names}
    if quoted := {name: names.index(own) for name in PROPERTIES if (own := f"{name}_corrected") in names}:
        log.info("%s: its values are taken from the columns X_corrected", path)
    found |= quoted
    others = [name for name in names if name and name not in (*found, "name")]
    missing = [name for name in QUANTITIES.values() if name not in found]
    hints = [
        f"{name} (is it {near[0]}?)" if (near := difflib.get_close_matches(name, others, 1, 0.5)) else name
        for name in missing
    ]
    if len(missing) == len(QUANTITIES):
        raise PopfitError(f"has none of the columns {', '.join(hints)}")
    if missing:
        log.warning("%s: has no column %s, so those rows of Table 1 are empty", path, ", ".join(hints))
    if others and not quoted:
        log.warning("%s: these columns are not properties that popfit compares: %s", path, _some(others))
    return found


def _places(path: str, listing: Listing, wanted: list[str]) -> dict[int, int]:
    """Give the place among the mocks of each row that names one, by its name or its file's."""
    cells = listing.cells([name.strip().lower() for name in listing.names].index("name"))
    names = [cell.strip().replace("\\", "/").rpartition("/")[2].removesuffix(".fits") for cell in cells]
    if twice := [name for name, count in Counter(names).items() if count > 1 and name]:
        raise PopfitError(f"has several rows for {_some(twice)}")
    position = {name: at for at, name in enumerate(wanted)}
    places = {row: position[name] for row, name in enumerate(names) if name in position}
    if not places:
        raise PopfitError(f"names none of these mocks, which popfit export calls {wanted[0]} and so on")
    if strange := [repr(name) for name in names if name not in position]:
        log.warning("%s: these rows are left out, since their names match no mock: %s", path, _some(strange))
    return places


def _values(listing: Listing, name: str, at: int, places: dict[int, int], size: int) -> Floats:
    numbers, texts = listing.numbers(at)
    for row, cell in texts.items():
        raise PopfitError(f"its {name} in row {row + 1} is {cell[:40]!r}, not a number")
    values = np.full(size, np.nan)
    values[list(places.values())] = numbers[list(places)]
    return values


def _check_units(path: str, results: xr.Dataset, fits: xr.Dataset) -> None:
    for quantity, name in ((quantity, name) for quantity, name in QUANTITIES.items() if name in results):
        residuals = residual(quantity, results[name], fits[f"{name}_true"].compute())
        low, high = _ABSURD.get(quantity, _ABSURD_DEX)
        if residuals.count() and not low < float(residuals.median()) < high:
            log.warning("%s: its %s is far from the truth; it must be in the unit of truth.csv", path, name)


def read_results(path: str, fits: xr.Dataset) -> xr.Dataset:
    """Lay the table out as one method of ``fits``. A mock that it lacks has failed."""
    wanted = mock_names(*np.ix_(*(fits[dim].values for dim in MOCK_DIMS)))
    try:
        if (listing := read_listing(path, _has_names)) is None:
            raise PopfitError("is not a table with the column name and fitted properties")
        columns, places = _columns(path, listing), _places(path, listing, wanted)
        values: Arrays = {
            name: _values(listing, name, at, places, len(wanted)) for name, at in columns.items()
        }
    except PopfitError as error:
        raise PopfitError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    is_given = sum(np.isfinite(values[name]) for name in PROPERTIES if name in values)
    status = [
        OK if given else f"the table has no values for {name}"
        for name, given in zip(wanted, np.ravel(is_given), strict=True)
    ]
    values |= {"status": np.array(status, object), "flags": np.full(len(wanted), "", object)}
    shape = [fits.sizes[dim] for dim in MOCK_DIMS]
    results = xr.Dataset(
        {name: (MOCK_DIMS, own.reshape(shape)) for name, own in values.items()},
        {dim: fits[dim].values for dim in MOCK_DIMS},
    )
    _check_units(path, results, fits)
    return results

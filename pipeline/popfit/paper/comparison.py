"""All the methods that Table 1 compares: those of a store of fits, and any whose results lie elsewhere."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

import xarray as xr

from popfit.errors import PopfitError, UsageError
from popfit.measures.residuals import QUANTITIES
from popfit.paper.results_tables import read_results
from popfit.readers.inputs import file_checksum, printable
from popfit.readers.remote import is_zarr
from popfit.schema.labels import FITTER, with_fitter
from popfit.schema.methods import POSTERIOR
from popfit.stores.from_dataset import MOCK_DIMS, dataset_of
from popfit.support.files.locations import absolute, exists
from popfit.support.options import Location

INTERVAL_ENDS = tuple(
    f"{name}_{end}{n}" for name in QUANTITIES.values() for n in (68, 95) for end in ("low", "high")
)
OF_GALAXY = ("u_r", *(f"{name}_true" for name in QUANTITIES.values()))
_OF_FIT = ("status", "flags", *QUANTITIES.values())
OTHER_LIBRARY = " (other library)"


class Results(NamedTuple):
    """Another code's table, or a store of fits with another library."""

    path: str
    checksum: str

    @classmethod
    def find(cls, location: Location) -> "Results":
        if not exists(path := absolute(location)):
            raise PopfitError(f"{location}: no such file")
        return cls(path, file_checksum(path))

    @classmethod
    def of_table(cls, location: Location) -> "Results":
        if is_zarr(absolute(location)):
            raise UsageError(f"{location}: --results takes a table, and not a store")
        return cls.find(location)


def _methods(fits: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """A survey's quoted values are a method of their own, and its intervals are theirs."""
    ends = [name for name in INTERVAL_ENDS if name in fits]
    is_survey = bool(fits.attrs.get("posterior"))
    for column, method in enumerate(fits["method"].values.tolist()):
        one = fits.drop_vars(FITTER, errors="ignore").isel(method=column, drop=True)
        if is_survey:
            quoted = {f"{name}_corrected": name for name in QUANTITIES.values()}
            yield POSTERIOR, one[["status", "flags", *quoted, *ends]].rename(quoted)
        yield method, one[[*_OF_FIT, *([] if is_survey else ends)]]


def _elsewhere(results: Results, fits: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if Results.find(results.path) != results:
        raise PopfitError(f"{results.path}: has changed since Table 1 was made; repeat that command")
    if not is_zarr(results.path):
        yield printable(PurePosixPath(results.path).stem), read_results(results.path, fits)
        return
    other = dataset_of(results.path, "fits")
    if other.attrs.get("inputs") != fits.attrs.get("inputs"):
        raise PopfitError(f"{results.path}: does not hold fits of the same mocks")
    yield from ((name + OTHER_LIBRARY, one) for name, one in _methods(other))


def compared(fits: xr.Dataset, results: Sequence[Results] = ()) -> xr.Dataset:
    """Give each method's fitted values, and the truth. Fits that hold them all are returned as they are."""
    if not (results or fits.attrs.get("posterior")):
        return fits
    methods: dict[str, xr.Dataset] = {}
    for name, one in (*_methods(fits), *(pair for own in results for pair in _elsewhere(own, fits))):
        if name in methods:
            raise UsageError(
                f"two methods are called {name}; rename the --results table, whose file name names its method"
            )
        kept = one[[name for name in (*_OF_FIT, *INTERVAL_ENDS) if name in one]].compute()
        methods[name] = kept.assign({text: kept[text].astype(object) for text in ("status", "flags")})
    joined = xr.concat(
        list(methods.values()), xr.Variable("method", list(methods)), data_vars="all", join="exact"
    )
    joined = joined.transpose(*MOCK_DIMS, "method", missing_dims="ignore").assign(
        fits[list(OF_GALAXY)].compute().data_vars
    )
    return with_fitter(joined.assign_attrs(fits.attrs))

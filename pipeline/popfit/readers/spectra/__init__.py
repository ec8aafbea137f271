"""Readers of spectra. A new FITS format is one module and one entry in ``_FITS_READERS``."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.remote import is_zarr, local_copy
from popfit.readers.spectra.dataset import dataset_contents
from popfit.readers.spectra.formats.deep2 import open_deep2
from popfit.readers.spectra.formats.desi import open_desi
from popfit.readers.spectra.formats.exported import open_exported
from popfit.readers.spectra.formats.fits_image import open_image
from popfit.readers.spectra.formats.fits_table import open_table
from popfit.readers.spectra.formats.gama import open_labelled_rows
from popfit.readers.spectra.formats.iraf import open_iraf
from popfit.readers.spectra.formats.lamost import open_lamost
from popfit.readers.spectra.formats.pypeit import open_pypeit
from popfit.readers.spectra.formats.sdss import open_spec
from popfit.readers.spectra.formats.spspec import open_spspec
from popfit.readers.spectra.formats.text import open_text
from popfit.readers.spectra.formats.through_specutils import open_with_specutils
from popfit.readers.spectra.formats.weave import open_weave
from popfit.readers.spectra.raw import Contents
from popfit.stores.chunks import plain_store
from popfit.stores.root import read_attrs
from popfit.stores.store import open_store
from popfit.support.files.text import read_bytes

# Each returns None for a file that is not of its format.
_FITS_READERS: list[Callable[[Any, Path, Overrides], Contents | None]] = [
    open_exported,
    open_spec,
    open_lamost,
    open_spspec,
    open_desi,
    open_pypeit,
    open_deep2,
    open_weave,
    open_iraf,
    open_labelled_rows,
    open_table,
    open_image,
]
FITS_SIGNATURE = b"SIMPLE  ="
_OTHER_FILES = {
    b"\x89HDF": "an HDF5 or netCDF-4 file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"PK\x03\x04": "a zip archive, such as an Excel workbook or a NumPy .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"MATLAB": "a MATLAB file",
    b"SR\x00\x04": "an IDL save file",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
}


def _open_zarr(url: str) -> Contents:
    if attrs := read_attrs(url):
        if attrs["popfit_kind"] not in ("mocks", "atlas"):
            raise SpectrumError(f"holds {attrs['popfit_kind']}, not spectra")
        return dataset_contents(open_store(url, lazy=False))
    return dataset_contents(xr.open_zarr(plain_store(url, read_only=True), consolidated=False, chunks=None))


@contextmanager
def open_spectra(location: str, overrides: Overrides) -> Iterator[Contents]:
    """Open a file or store of spectra with the reader for its format.

    Arrays may be mapped from the file, so standardise them before leaving the block.
    """
    if is_zarr(location):
        yield _open_zarr(location)
    else:
        with local_copy(location) as path, _open_file(path, overrides) as contents:
            yield contents


@contextmanager
def _open_file(path: Path, overrides: Overrides) -> Iterator[Contents]:
    head = read_bytes(path, 16, partial=True)
    kind = next((kind for signature, kind in _OTHER_FILES.items() if head.startswith(signature)), None)
    if kind is not None:
        raise SpectrumError(
            f"{kind}, which popfit does not read; save it as FITS or text, or pass its arrays to popfit.fit"
        )
    if head.startswith(b"#ASDF"):
        yield open_with_specutils([], path, overrides)
    elif not head.startswith(FITS_SIGNATURE):
        if head and path.name.lower().removesuffix(".gz").endswith((".fits", ".fit")):
            raise SpectrumError("not a FITS file: it does not begin with SIMPLE")
        yield open_text(path, overrides)
    else:
        from astropy.io import fits

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # astropy only warns, and would then read whatever part is there.
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            with fits.open(path) as hdus:
                attempts = (reader(hdus, path, overrides) for reader in _FITS_READERS)
                yield next(filter(None, attempts), None) or open_with_specutils(hdus, path, overrides)

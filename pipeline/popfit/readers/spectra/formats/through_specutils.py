"""Whatever else specutils reads. It is the last resort, since importing it and trying its formats is slow."""

from pathlib import Path
from typing import Any

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.extensions import column_names
from popfit.readers.spectra.memory import specutils_contents
from popfit.readers.spectra.parts import FilePart, combined
from popfit.readers.spectra.raw import Contents
from popfit.support.files.transient import raise_if_transient

_PURPOSES = ("reduced", "science", "combined_science")


def open_with_specutils(hdus: Any, path: Path, overrides: Overrides) -> Contents:
    from specutils import Spectrum, SpectrumList

    # It cannot be told of --hdu. Its list comes first, since its single spectrum may be one of several.
    readers = (
        (lambda: SpectrumList.read(path), lambda: [Spectrum.read(path)]) if overrides.hdu is None else ()
    )
    for reader in readers:
        try:
            spectra = [
                spectrum for spectrum in reader() if spectrum.meta.get("purpose", "reduced") in _PURPOSES
            ]
        except Exception as error:  # each of its loaders fails in its own way
            raise_if_transient(error)
            continue
        header = hdus[0].header if hdus else {}
        if parts := [
            FilePart(str(n), specutils_contents(spectrum, header)) for n, spectrum in enumerate(spectra)
        ]:
            return combined(parts).named("a format that specutils reads")
    listing = "; ".join(f"{h.name or n} {column_names(h)[:8] or h.shape}" for n, h in enumerate(hdus[:4]))
    raise SpectrumError(
        f"no spectrum that popfit or specutils recognises ({listing}); try --hdu and --columns"
    )

"""FITS tables of no particular survey. Every extension with a spectrum is read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from popfit.analysis.prepare import MIN_PIXELS
from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.extensions import chosen_extensions, column_names, extension_label, target_of
from popfit.readers.spectra.names import has_spectrum, is_data, role_of
from popfit.readers.spectra.parts import FilePart, combined
from popfit.readers.spectra.raw import Contents
from popfit.readers.spectra.tables import IS_A_CATALOGUE, table_contents, table_groups
from popfit.readers.table_files import read_fits_table


def _holds_spectrum(hdu: Any, overrides: Overrides) -> bool:
    names = column_names(hdu)
    ucds = [str(hdu.header.get(f"TUCD{n + 1}", "")) for n in range(len(names))]
    return any(map(has_spectrum, table_groups(names, ucds, overrides).values()))


def _is_long_enough(hdu: Any) -> bool:
    """Return whether a table is long enough to be a spectrum.

    A table of a few lines has wavelengths and fluxes too.
    """
    return hdu.header["NAXIS2"] >= MIN_PIXELS or any(
        c.format.repeat > 1 and c.format[-1] != "A" for c in hdu.columns
    )


def table_parts(hdus: Any, tables: Sequence[Any], overrides: Overrides) -> list[FilePart]:
    return [
        FilePart(
            extension_label(hdus, hdu),
            table_contents(read_fits_table(hdu, hdus[0].header), overrides),
            target_of(hdu),
        )
        for hdu in tables
    ]


def open_table(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    tables = [hdu for hdu in chosen_extensions(hdus, overrides) if column_names(hdu)]
    if overrides.columns:
        tables = [hdu for hdu in tables if column_names(hdu) == column_names(tables[0])]
    candidates = [hdu for hdu in tables if overrides.columns or _holds_spectrum(hdu, overrides)]
    likely = [hdu for hdu in candidates if is_data(hdu.name) and _is_long_enough(hdu)]
    has_images = any(hdu.is_image and hdu.size for hdu in chosen_extensions(hdus, overrides))
    if read := likely or ([] if has_images else candidates[:1]):
        contents = combined(table_parts(hdus, read, overrides))
        not_read = (
            hdu for hdu in candidates if _is_long_enough(hdu) and not any(hdu is other for other in read)
        )
        return replace(
            contents, format="FITS table", not_read=tuple(extension_label(hdus, hdu) for hdu in not_read)
        )
    if not has_images and any(role_of(name) == "path" for hdu in tables for name in column_names(hdu)):
        raise SpectrumError(IS_A_CATALOGUE)
    return None

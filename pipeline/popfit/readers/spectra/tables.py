"""Spectra in tables: a pixel per row, or a spectrum per row, and one set of columns or several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popfit.errors import SpectrumError
from popfit.readers.options import Overrides
from popfit.readers.spectra.columns import Column, from_columns
from popfit.readers.spectra.headers import Keywords, apply_header
from popfit.readers.spectra.mask_bits import keep_bad_bits
from popfit.readers.spectra.names import Roles, has_spectrum, parse_name, role_groups
from popfit.readers.spectra.parts import FilePart, combined, rows_joined
from popfit.readers.spectra.raw import Contents, RawSpectrum

IS_A_CATALOGUE = "a catalogue, not a spectrum; give it to popfit fit by itself"
_UCD_ROLES = {
    "em.wl": "wavelength",
    "em.freq": "wavelength",
    "phot.flux": "flux",
    "stat.error": "error",
    "stat.variance": "variance",
}


def table_groups(names: Sequence[str], ucds: Sequence[str], overrides: Overrides) -> dict[str, Roles]:
    """Return the roles of each flux in a table. A UCD gives a role that no name does."""
    taken = {parse_name(name).role for name in names}
    spelt = list(names)
    for index, ucd in enumerate(ucds):
        role = next((role for start, role in _UCD_ROLES.items() if ucd.lower().startswith(start)), None)
        of_wavelength = role in ("error", "variance") and "phot.flux" not in ucd and ";em." in ucd
        if role and role not in taken and not of_wavelength and not parse_name(names[index]).role:
            spelt[index] = role
            taken.add(role)
    return role_groups(spelt, overrides.columns)


def _apply_standards(
    raw: RawSpectrum, columns: Mapping[str, Column], ucd: str, meta: Mapping[str, Any]
) -> None:
    keywords = Keywords(meta)
    if raw.vacuum is None and "obs.atmos" in ucd:
        raw.vacuum = False
        raw.origins["medium"] = f"the UCD {ucd}"
    elif raw.vacuum is None and ucd.startswith("em.wl") and keywords.text("PRODCATG"):
        raw.vacuum = True
        raw.medium_is_certain = False
        raw.origins["medium"] = f"ESO's use of the UCD {ucd}"
    if "mask" in columns:
        keep_bad_bits(raw, columns["mask"], meta)


def group_contents(table: Any, roles: Roles) -> Contents:
    """Return the spectra in one set of a table's columns."""
    chosen = {role: table.columns[index] for role, index in roles.items()}
    per_row = chosen["flux"].ndim > 1
    ucd = str(chosen.get("wavelength", chosen["flux"]).meta.get("ucd") or "")

    def read(row: int) -> RawSpectrum:
        columns = {
            role: Column(column.name, column.data[row] if per_row else column.data, str(column.unit or ""))
            for role, column in chosen.items()
        }
        raw = from_columns(columns)
        if per_row:
            raw.label = np.asarray(columns["name"].values if "name" in columns else row).astype(str).item()
        _apply_standards(raw, columns, ucd, table.meta)
        return apply_header(raw, table.meta)

    contents = Contents.each(read, {"row": len(table)} if per_row and len(table) != 1 else {})
    return contents if {"name", "redshift"} & roles.keys() else rows_joined(contents)


def table_contents(table: Any, overrides: Overrides) -> Contents:
    ucds = [str(column.meta.get("ucd") or "") for column in table.itercols()]
    groups = table_groups(table.colnames, ucds, overrides)
    if not (
        parts := [
            FilePart(tag or "flux", group_contents(table, roles))
            for tag, roles in groups.items()
            if has_spectrum(roles)
        ]
    ):
        if any("path" in roles for roles in groups.values()):
            raise SpectrumError(IS_A_CATALOGUE)
        raise SpectrumError(
            f"cannot find wavelength and flux among columns {', '.join(table.colnames[:12])}; give --columns"
        )
    return combined(parts)

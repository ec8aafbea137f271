"""PypeIt's spec1d and coadded files. They are in vacuum, and their masks mark the good pixels."""

from pathlib import Path
from typing import Any

from popfit.readers.options import Overrides
from popfit.readers.spectra.extensions import chosen_extensions, column_names
from popfit.readers.spectra.parts import FilePart, joined, one_after_another
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.tables import group_contents
from popfit.readers.table_files import read_fits_table

_UNIT = "1e-17 erg/s/cm2/Angstrom"
# In order of preference: wavelength, flux, inverse variance and mask.
_LAYOUTS = [
    *(
        (f"{extraction}_WAVE", f"{extraction}_{flux}", f"{extraction}_{flux}_IVAR", f"{extraction}_MASK")
        for flux in ("FLAM", "COUNTS")
        for extraction in ("OPT", "BOX")
    ),
    ("WAVE", "FLUX", "IVAR", "MASK"),
]


def _extension(hdus: Any, hdu: Any) -> Contents | None:
    names = [name.upper() for name in column_names(hdu)]
    layout = next((layout for layout in _LAYOUTS if set(layout[:2]) <= set(names)), None)
    if layout is None:
        return None
    roles = zip(("wavelength", "flux", "ivar", "good"), layout, strict=True)
    fluxed = "FLAM" in layout[1] or (
        layout[1] == "FLUX" and hdu.header.get("FLUXED", hdus[0].header.get("FLUXED"))
    )

    def complete(raw: RawSpectrum, index: int) -> None:
        raw.vacuum = True
        raw.medium_is_certain = True
        raw.flux_unit = _UNIT if fluxed else "count"
        del raw.origins["flux unit"]

    positions = {role: names.index(name) for role, name in roles if name in names}
    return group_contents(read_fits_table(hdu, hdus[0].header), positions).amended(complete)


def open_pypeit(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    if overrides.columns or not any(
        key in hdu.header for hdu in hdus[:2] for key in ("VERSPYP", "PYP_SPEC", "DMODCLS")
    ):
        return None
    objects: dict[str, list[FilePart]] = {}
    for hdu in chosen_extensions(hdus, overrides):
        if contents := _extension(hdus, hdu):
            objects.setdefault(hdu.name.partition("-ORDER")[0], []).append(FilePart(hdu.name, contents))
    return one_after_another([joined(*pair) for pair in objects.items()]).named("PypeIt") if objects else None

"""WEAVE's stacks and cubes: counts, which a sensitivity function turns into flux."""

from pathlib import Path
from typing import Any

from popfit.readers.options import Overrides
from popfit.readers.spectra.extensions import chosen_extensions, column_names
from popfit.readers.spectra.formats.fits_image import image_contents
from popfit.readers.spectra.parts import FilePart, combined
from popfit.readers.spectra.raw import Contents, RawSpectrum

_SUFFIXES = {"flux": "DATA", "ivar": "IVAR", "response": "SENSFUNC"}
_SKY = "S"


def open_weave(hdus: Any, path: Path, overrides: Overrides) -> Contents | None:
    arms = [
        hdu.name.removesuffix("_DATA")
        for hdu in chosen_extensions(hdus, overrides)
        if hdu.name.endswith("_DATA")
    ]
    fibres = next((hdu for hdu in hdus if hdu.name == "FIBTABLE"), None)

    def complete(raw: RawSpectrum, index: int) -> None:
        raw.flux_unit = "erg/s/cm2/Angstrom"
        raw.origins["flux unit"] = "the data times SENSFUNC"
        if fibres is not None and raw.label.isdecimal():
            row = {
                name: str(fibres.data[name][index]).strip()
                for name in ("TARGNAME", "TARGUSE")
                if name in column_names(fibres)
            }
            raw.label = row.get("TARGNAME") or raw.label
            raw.problem = "a sky fibre (TARGUSE)" if row.get("TARGUSE") == _SKY else None

    parts = []
    for arm in (arm for arm in arms if f"{arm}_SENSFUNC" in hdus):
        images = {role: hdus[f"{arm}_{end}"] for role, end in _SUFFIXES.items() if f"{arm}_{end}" in hdus}
        if contents := image_contents(hdus, images, overrides):
            parts.append(FilePart(arm, contents.amended(complete)))
    return combined(parts).named("WEAVE") if parts else None

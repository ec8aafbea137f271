"""GALAXEV's .ised and .ised_ASCII files, with their .4color tables."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from popfit.errors import PopfitError
from popfit.models.constants import SOLAR_METALLICITY
from popfit.models.library import Library
from popfit.readers.libraries.common import content_checksum, guess_fwhm, guess_imf
from popfit.support.files.text import (
    FormatError,
    decode,
    numeric_columns,
    numeric_table,
    read_bytes,
    read_text,
)
from popfit.support.numerics.arrays import Floats

_SUFFIX = re.compile(r"\.ised(_ASCII)?(\.gz)?$", re.IGNORECASE)
_METALLICITY = re.compile(r"Z\s*=\s*(\d*\.\d+(?:[eE][-+]?\d+)?)")
_MAX_BYTES = 2**30
_MASS_COLUMNS = {"M*_liv+M_rem": "living stars and remnants", "M*": "living stars and remnants"}


class GalaxevModel(NamedTuple):
    ages: Floats
    wavelength: Floats
    flux: Floats
    description: str


def _model_files(path: Path) -> list[Path]:
    """List one file per model, where a folder holds it in several forms."""
    files = sorted(path.iterdir(), reverse=True) if path.is_dir() else [path]
    visible = [file for file in files if _SUFFIX.search(file.name) and not file.name.startswith(".")]
    return sorted({_SUFFIX.sub("", file.name): file for file in visible}.values())


def is_galaxev(path: Path) -> bool:
    return bool(_model_files(path))


def _records(content: bytes) -> list[memoryview]:
    """Split a file into Fortran's unformatted records, each between two copies of its length."""
    view = memoryview(content)
    at = 0
    records: list[memoryview] = []
    order = _byte_order(content)
    while at < len(content):
        end = at + 4 + int.from_bytes(view[at : at + 4], "little" if order == "<" else "big")
        if end + 4 > len(content) or view[end : end + 4] != view[at : at + 4]:
            raise FormatError(f"truncated, or not an .ised file (record {len(records) + 1} is broken)")
        records.append(view[at + 4 : end])
        at = end + 4
    return records


def _byte_order(content: bytes) -> str:
    return "<" if int.from_bytes(content[:4], "little") < 2**20 else ">"


def _parse_binary(content: bytes) -> GalaxevModel:
    records = _records(content)
    order = _byte_order(content)

    def counted(index: int) -> Floats:
        return np.frombuffer(
            records[index], order + "f4", np.frombuffer(records[index], order + "i4", 1)[0], 4
        )

    ages = counted(0)
    flux = np.array([counted(2 + index) for index in range(ages.size)], dtype=np.float32)
    return GalaxevModel(ages, counted(1), flux, bytes(records[0][4 + 4 * ages.size :]).decode("latin-1"))


def _parse_ascii(content: bytes) -> GalaxevModel:
    """Parse an .ised_ASCII file.

    It has the binary form's records, each led by its length, with a few lines of description after the ages.
    """
    text = decode(content)
    labels = list(_METALLICITY.finditer(text[:100_000]))
    if not labels:
        raise FormatError("not an .ised_ASCII file (no line gives Z=)")
    body = text.index("\n", labels[-1].end())
    words = text[:body].split()
    ages = np.array(words[1 : 1 + int(words[0])], dtype=float)
    # Fortran may write 1.0D+03, and drops the E of a three-digit exponent.
    values = np.array(re.sub(r"[dD]|(?<=\d)(?=[-+]\d)", "e", text[body:]).split(), dtype=float)
    size = int(values[0])
    flux: list[Floats] = []
    at = 1 + size
    for _ in ages:
        if values[at] != size:
            raise FormatError(f"spectrum {len(flux) + 1} does not have {size} wavelengths")
        flux.append(values[at + 1 : at + 1 + size])
        at += 1 + size
        at += 1 + int(values[at])  # line indices
    return GalaxevModel(ages, values[1 : 1 + size], np.array(flux, dtype=np.float32), text[:body])


def read_model(path: Path) -> GalaxevModel:
    """Read one file's spectra, whether of an SSP or of a composite population."""
    try:
        content = read_bytes(path, _MAX_BYTES)
        model = _parse_ascii(content) if "_ascii" in path.name.lower() else _parse_binary(content)
    except (IndexError, ValueError):
        raise PopfitError(
            f"{path}: truncated, or not a GALAXEV file (it ends before its last spectrum)"
        ) from None
    except FormatError as error:
        raise PopfitError(f"{path}: {error}") from None
    ordered = (np.diff(model.ages) > 0).all() and (np.diff(model.wavelength) > 0).all()
    if not (ordered and np.isfinite(model.flux).all() and model.flux.shape[1:] == model.wavelength.shape):
        raise PopfitError(f"{path}: damaged (ages or wavelengths out of order, or a flux that is not finite)")
    # Single precision holds seven digits; rounding there gives back the ages as they were typed.
    ages = np.array([float(f"{age:.6e}") for age in model.ages.astype(np.float32)])
    return model._replace(ages=ages, wavelength=model.wavelength.astype(np.float32).astype(float))


def _surviving(model_path: Path, ages: Floats) -> tuple[Floats, str, str]:
    """Read the surviving share at each age, what it counts, and the table's header."""
    plain = model_path.with_name(_SUFFIX.sub(".4color", model_path.name))
    zipped = plain.with_name(plain.name + ".gz")
    path = zipped if zipped.exists() and not plain.exists() else plain
    try:
        header, rows, _ = numeric_table(read_text(path))
        names = next((line.lstrip("# ").split() for line in header if "log-age" in line), [])
        column = next((name for name in _MASS_COLUMNS if name in names), None)
        if column is None or len(names) != len(rows[0][1]):
            raise FormatError(f"no column {' or '.join(_MASS_COLUMNS)}")
        log_age, mass = numeric_columns(rows, [0, names.index(column)])
        if log_age[-1] < np.log10(ages[-1]) - 1e-3:
            raise FormatError(f"truncated (it ends at log age {log_age[-1]:g})")
        if mass[0] < 0.9:
            raise FormatError("describes a composite population, not an SSP")
    except FormatError as error:
        raise PopfitError(
            f"{path}: {error}; each model needs its .4color table for the surviving mass"
        ) from None
    return np.interp(np.log10(ages), log_age, mass), _MASS_COLUMNS[column], "\n".join(header)


def read_galaxev(path: Path) -> Library:
    tracks: dict[float, tuple[Path, GalaxevModel]] = {}
    for file in _model_files(path):
        model = read_model(file)
        if not (match := _METALLICITY.search(model.description)):
            raise PopfitError(f"{file}: its header gives no metallicity")
        metallicity = round(float(match[1]) / SOLAR_METALLICITY, 9)
        if metallicity in tracks:
            raise PopfitError(
                f"{path}: {tracks[metallicity][0].name} and {file.name} both have Z = {match[1]}; "
                "keep one set of SSP models in a folder, or name one file"
            )
        tracks[metallicity] = file, model
    files, models = zip(*(tracks[metallicity] for metallicity in sorted(tracks)), strict=True)
    for file, model in zip(files, models, strict=True):
        if model.flux.shape != models[0].flux.shape or not (
            np.allclose(model.ages, models[0].ages, rtol=1e-3)
            and np.allclose(model.wavelength, models[0].wavelength)
        ):
            raise PopfitError(f"{path}: {files[0].name} and {file.name} have different ages or wavelengths")
    born = models[0].ages > 0
    ages = models[0].ages[born]
    wavelength = models[0].wavelength
    metallicities = np.array(sorted(tracks))
    flux = np.array([model.flux[born] for model in models])
    surviving, counts, headers = zip(*(_surviving(file, ages) for file in files), strict=True)
    return Library(
        name="GALAXEV " + re.sub(r"_m\d+", "", _SUFFIX.sub("", files[0].name)),
        imf=guess_imf(files[0].name + headers[0]),
        stellar_mass_counts=counts[0],
        checksum=content_checksum(wavelength, ages, metallicities, flux, *surviving),
        wavelength=wavelength,
        fwhm=guess_fwhm(wavelength),
        ages=ages,
        metallicities=metallicities,
        flux=flux,
        surviving=np.array(surviving),
    )

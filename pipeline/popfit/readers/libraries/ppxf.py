"""The .npz files in which users of pPXF hold FSPS, GALAXEV, E-MILES and XSL."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from popfit.errors import PopfitError, one_line
from popfit.models.library import Library, sampled_fwhm
from popfit.readers.libraries.common import NO_MASSES, check_size, content_checksum, guess_imf
from popfit.support.numerics.arrays import Arrays

_NEEDED = ("templates", "lam", "fwhm", "ages", "metals")


def _files(path: Path) -> list[Path]:
    return [
        file
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file.suffix.lower() == ".npz"
    ]


def is_ppxf(path: Path) -> bool:
    return bool(_files(path)) and not (path.is_dir() and any(path.glob("[Bb]ase*")))


def _arrays(path: Path) -> Arrays:
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, 1, sum(member.file_size for member in archive.infolist()) // 8)
        with np.load(path, allow_pickle=False) as npz:
            if missing := [name for name in _NEEDED if name not in npz]:
                raise PopfitError(f"{path}: not a library in pPXF's form; it lacks {', '.join(missing)}")
            return {name: np.asarray(npz[name], float) for name in (*_NEEDED, "masses") if name in npz}
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise PopfitError(
            f"{path}: truncated, or holds more than plain numbers ({one_line(error)})"
        ) from None


def read_ppxf(location: Path) -> Library:
    path, *others = _files(location)
    if others:
        raise PopfitError(f"{location}: holds several .npz files; name one, such as {path.name}")
    arrays = _arrays(path)
    wavelength, ages, metals = (arrays[name].ravel() for name in ("lam", "ages", "metals"))
    shape = (ages.size, metals.size)
    masses = arrays.get("masses", np.full(shape, np.nan))
    if (
        arrays["templates"].shape != (wavelength.size, *shape)
        or masses.shape != shape
        or arrays["fwhm"].size not in (1, wavelength.size)
    ):
        raise PopfitError(
            f"{path}: its arrays have the wrong shapes; templates must be lam × ages × metals, "
            "masses must be ages × metals, and fwhm one number or as long as lam"
        )
    distinct = all(np.unique(values).size == values.size for values in (ages, metals))
    if not (
        distinct and (np.diff(wavelength) > 0).all() and 0 < ages.max() < 100 and (np.abs(metals) < 6).all()
    ):
        raise PopfitError(
            f"{path}: needs ascending lam, distinct ages in Gyr, and distinct metals as logarithms"
        )
    cells = np.ix_(np.argsort(metals), [column for column in np.argsort(ages) if ages[column] > 0])
    flux = arrays["templates"].T[cells].astype(np.float32, order="C")
    present = np.isfinite(flux).all(axis=2) & flux.any(axis=2)
    flux[~present] = 0
    surviving = np.where(present, masses.T[cells], np.nan)
    # Ones, or zeros, stand in for masses that are not known.
    has_masses = (surviving[present] > 0).all() and (surviving[present] != 1).any()
    surviving = surviving if has_masses else np.full(present.shape, np.nan)
    ages = np.array([float(f"{1e9 * age:.6e}") for age in ages[cells[1][0]]])
    metallicities = 10 ** np.sort(metals)
    fwhm = sampled_fwhm(wavelength, arrays["fwhm"].ravel())
    return Library(
        name=f"pPXF {path.name}",
        imf=guess_imf(path.name),
        stellar_mass_counts="living stars and remnants" if has_masses else NO_MASSES,
        checksum=content_checksum(wavelength, fwhm, ages, metallicities, flux, surviving),
        wavelength=wavelength,
        fwhm=fwhm,
        ages=ages,
        metallicities=metallicities,
        flux=flux,
        surviving=surviving,
        present=present,
        is_bc03=False,
    )

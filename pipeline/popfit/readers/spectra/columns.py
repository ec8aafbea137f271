"""A spectrum from its columns, each of which has been given its role."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from popfit.models.constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from popfit.readers.options import UNCERTAINTIES
from popfit.readers.spectra import sdss_bits
from popfit.readers.spectra.dispersers import dispersers_in
from popfit.readers.spectra.names import SPECTRAL_ROLES, is_at_rest, parse_name
from popfit.readers.spectra.positions import position
from popfit.readers.spectra.raw import RawSpectrum
from popfit.readers.spectra.units import to_megaparsec

_RESOLVING_POWERS = (28, 1e6)  # from below a prism's, which is above any magnitude r
_LOWEST_MAGNITUDE = 8.0


class Column(NamedTuple):
    name: str
    values: Any
    unit: Any = None

    @property
    def stated_unit(self) -> Any:
        """Its own, or the one in its name."""
        return self.unit if str(self.unit or "").strip() else parse_name(self.name).unit


Columns = Mapping[str, Column]  # by role


def floats(values: Any) -> Any:
    """Convert to an array of floats, with NaN for masked values."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def scalar(value: Any) -> float | None:
    """Return a header's or a column's one value, or None if it has none."""
    try:
        values: Any = np.unique(floats(value))
    except (TypeError, ValueError):
        return None
    return float(values[0]) if values.size == 1 and np.isfinite(values[0]) else None


def redshifts(columns: Columns, names: list[str]) -> tuple[Any, str] | None:
    """Return the redshifts and the name of their column, if there is one.

    Among ``names``, a z beside an i may be a magnitude.
    """
    if column := columns.get("redshift"):
        values = floats(column.values)
        beside_i = column.name.strip().lower() == "z" and "i" in (name.strip().lower() for name in names)
        if not (beside_i and (values > _LOWEST_MAGNITUDE).any()):
            return values, column.name
    if column := columns.get("cz"):
        return floats(column.values) / SPEED_OF_LIGHT_KMS, column.name
    return None


def distances(column: Column) -> Any:
    """Return a column's distances in Mpc."""
    with np.errstate(over="ignore"):  # an infinite distance is refused with its row
        return floats(column.values) * to_megaparsec(column.stated_unit, column.name)


def _read_wavelength(raw: RawSpectrum, columns: Columns) -> None:
    column = columns.get("wavelength") or columns["loglam"]
    bare = parse_name(column.name).bare
    if "wavelength" in columns:
        raw.wavelength = column.values
        raw.wavelength_unit = column.stated_unit or ("Hz" if bare.startswith(("freq", "nu")) else None)
    else:
        raw.wavelength = 10 ** floats(column.values)
    if medium := re.search("vac|air|awav", column.name.lower()):
        raw.vacuum = medium[0] == "vac"
        raw.origins["medium"] = f"the name {column.name}"
    if is_at_rest(column.name):
        raw.at_rest = True
        raw.origins["frame"] = f"the name {column.name}"
        raw.flux_at_rest = is_at_rest(columns["flux"].name)


def _read_mask(raw: RawSpectrum, columns: Columns) -> None:
    role = next((role for role in ("mask", "good", "flag") if role in columns), None)
    if role is None:
        return
    column = columns[role]
    values = np.asarray(column.values)
    bare = parse_name(column.name).bare
    raw.mask = values != 0
    raw.origins["mask"] = column.name or role
    if role == "good":
        raw.mask = values > 0
        raw.mask_means = "good"
    elif role == "flag" and (values >= 2).any():
        raw.mask = ~(values < 2)  # as STARLIGHT's. A column of only 0 and 1 is an ordinary mask.
    elif bare == "andmask" and "loglam" in columns:
        sdss_bits.apply_mask(raw, values)
    elif re.fullmatch("(pix(el)?)?mask", bare) and np.isin(values, (0, 1)).all():
        raw.mask_means = None


def _read_resolution(raw: RawSpectrum, columns: Columns) -> None:
    if column := columns.get("disperser"):
        raw.disperser = dispersers_in(" ".join(np.unique(np.asarray(column.values).astype(str))))
        raw.origins["resolution"] = column.name
    if column := columns.get("fwhm"):
        raw.fwhm = column.values
        raw.fwhm_unit = column.stated_unit
    elif column := columns.get("lsf"):
        # MaNGA gives no unit, and its axis may be in metres.
        unit = column.stated_unit or ("Angstrom" if column.name.upper() == "LSFPOST" else None)
        raw.fwhm = FWHM_PER_SIGMA * floats(column.values)
        raw.fwhm_unit = unit
    elif column := columns.get("resolving_power"):
        power = floats(column.values)
        if column.stated_unit or not ((power > _RESOLVING_POWERS[0]) & (power < _RESOLVING_POWERS[1])).any():
            return  # "resolution" and "r" mean other things too
        with np.errstate(divide="ignore"):
            raw.resolution_kms = SPEED_OF_LIGHT_KMS / FWHM_PER_SIGMA / power
    if column:
        raw.origins["resolution"] = column.name


def from_columns(columns: Columns) -> RawSpectrum:
    """Build a spectrum from columns that are keyed by role."""
    flux = columns["flux"]
    raw = RawSpectrum(flux=flux.values, flux_unit=flux.stated_unit)
    raw.per_frequency = re.search("nu|ν", parse_name(flux.name).bare) is not None
    kind = next((kind for kind in UNCERTAINTIES if kind in columns), None)
    if kind:
        raw.uncertainty = columns[kind].values
        raw.uncertainty_kind = kind
        raw.uncertainty_unit = columns[kind].stated_unit
        raw.origins["uncertainty"] = columns[kind].name
    for read in (_read_wavelength, _read_mask, _read_resolution):
        read(raw, columns)
    if (redshift_column := redshifts(columns, [])) and (redshift := scalar(redshift_column[0])) is not None:
        raw.redshift = redshift
        raw.origins["redshift"] = redshift_column[1]
    if "ebv" in columns:
        raw.ebv = scalar(columns["ebv"].values)
        raw.origins["ebv"] = columns["ebv"].name
    if "distance" in columns and scalar(columns["distance"].values) is not None:
        raw.distance_mpc = scalar(distances(columns["distance"]))
    if "ra" in columns and "dec" in columns:
        ra, dec = (np.ravel(columns[role].values)[0] for role in ("ra", "dec"))
        raw.position = position(ra, dec, columns["ra"].stated_unit)
    used = (
        role for role in columns if role in SPECTRAL_ROLES and (role == kind or role not in UNCERTAINTIES)
    )
    raw.origins["columns"] = ", ".join(f"{role}: {columns[role].name}" for role in used if columns[role].name)
    raw.origins["flux unit"] = flux.name
    return raw

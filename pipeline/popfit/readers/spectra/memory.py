"""Spectra that a Python caller holds: arrays, a specutils Spectrum, a table or an xarray Dataset."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from popfit.errors import UsageError
from popfit.readers.options import Overrides, WithRedshifts
from popfit.readers.spectra.dataset import dataset_contents, is_observed
from popfit.readers.spectra.headers import apply_header
from popfit.readers.spectra.names import SPECTRAL_ROLES, TEXT_ROLES, role_of
from popfit.readers.spectra.raw import Contents, RawSpectrum
from popfit.readers.spectra.tables import table_contents

_UNCERTAINTY_TYPES = {"std": "error", "var": "variance", "ivar": "ivar"}


def specutils_contents(spectrum: Any, header: Mapping[str, Any] | None = None) -> Contents:
    axis = spectrum.spectral_axis_index

    def rows(values: Any) -> Any:
        spread = np.broadcast_to(np.asarray(values), spectrum.flux.shape)
        return np.moveaxis(spread, axis, -1).reshape(-1, spectrum.flux.shape[axis])

    flux = rows(spectrum.flux.value)
    uncertainty = spectrum.uncertainty
    error = None if uncertainty is None else rows(uncertainty.array)
    bad = None if spectrum.mask is None else rows(spectrum.mask)
    shape = np.delete(spectrum.flux.shape, axis).tolist()
    dims = {0: [], 1: ["spectrum"], 2: ["y", "x"]}.get(len(shape)) or [f"axis_{n}" for n in range(len(shape))]

    def read(index: int) -> RawSpectrum:
        raw = RawSpectrum(spectrum.spectral_axis.value, flux[index], label=str(index))
        raw.wavelength_unit = spectrum.spectral_axis.unit
        raw.flux_unit = spectrum.flux.unit
        if error is not None:
            raw.uncertainty = error[index]
            raw.uncertainty_unit = uncertainty.unit
            raw.uncertainty_kind = _UNCERTAINTY_TYPES.get(uncertainty.uncertainty_type, "error")
        raw.mask = None if bad is None else bad[index] != 0
        raw.redshift = float(spectrum.redshift) or None  # specutils says 0 when it does not know
        apply_header(raw, spectrum.meta.get("header") or {}, spectrum.meta, header or {})
        raw.needs_redshift = header is not None or "header" in spectrum.meta or is_observed(raw)
        return raw

    return Contents.each(read, dict(zip(dims, shape, strict=True)), is_cube=bool(shape))


def _is_text(value: Any) -> bool:
    return isinstance(value, str | bytes) or np.asarray(getattr(value, "value", value)).dtype.kind in "SUT"


def _is_band(key: str, entries: Mapping[str, Any]) -> bool:
    """Tell whether an entry such as mag_g has one number for each spectrum."""
    is_named_so = key.lower().startswith(("mag_", "flux_")) and not _is_text(entries[key])
    return is_named_so and np.ndim(entries[key]) < max(map(np.ndim, entries.values()))


def _from_arrays(entries: Mapping[str, Any]) -> xr.Dataset:
    """Build a Dataset from named arrays.

    Wavelength runs along the last axis of each array. Quantities keep their units.
    """
    entries = {str(key): value for key, value in entries.items() if value is not None}
    roles = {key: role for key in entries if (role := role_of(key))}
    roles |= {key: "band" for key in entries if key not in roles and _is_band(key, entries)}
    notes = {key: value for key, value in entries.items() if key not in roles and isinstance(value, str)}
    for key in notes:
        if "unit" in key.lower() and key.lower() not in ("bunit", "flux_unit"):
            raise UsageError(
                f"the entry {key!r} is not read; give flux_unit or wavelength_unit to popfit.fit"
            )
    try:
        variables = {}
        for key, role in roles.items():
            if _is_text(entries[key]) and role not in TEXT_ROLES:
                raise UsageError(f"the entry {key!r} is text, where numbers are needed")
            array = np.ma.asarray(getattr(entries[key], "value", entries[key]))
            variables[key] = (
                np.asarray(array) if role in TEXT_ROLES else np.ma.filled(array.astype(float), np.nan)
            )
        depth = max((array.ndim for array in variables.values()), default=1)
        dims = [*{1: [], 2: ["spectrum"], 3: ["y", "x"]}[depth], "pixel"]
        return xr.Dataset(
            {
                key: (
                    dims[depth - array.ndim :] if roles[key] in SPECTRAL_ROLES else dims[: array.ndim],
                    array,
                    {"units": getattr(entries[key], "unit", None)},
                )
                for key, array in variables.items()
            },
            attrs=notes,
        )
    except UsageError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise UsageError(
            f"the arrays do not form spectra with wavelength as their last axis ({error})"
        ) from None


def _with_redshifts(contents: Contents, redshifts: Any) -> Contents:
    shape = tuple(contents.sizes.values())
    try:
        given: Any = np.ma.filled(np.ma.asarray(getattr(redshifts, "value", redshifts), float), np.nan)
    except (TypeError, ValueError):
        raise UsageError("redshift takes one number, or one for each spectrum") from None
    if given.shape != (shape or (1,)):
        raise UsageError(
            f"redshift has the shape {given.shape}, but the spectra have the shape {shape or (1,)}"
        )

    def read(start: int, stop: int) -> list[RawSpectrum]:
        pairs = zip(contents.read(start, stop), given.ravel()[start:stop].tolist(), strict=True)
        return [replace(raw, redshift=z if np.isfinite(z) else None, needs_redshift=True) for raw, z in pairs]

    return replace(contents, read=read)


def memory_contents(value: Any, overrides: Overrides) -> Contents:
    if isinstance(value, WithRedshifts):
        return _with_redshifts(memory_contents(value.spectra, overrides), value.redshifts)
    if isinstance(value, xr.DataArray):
        value = value.to_dataset(name="flux")
    if isinstance(value, xr.Dataset):
        return dataset_contents(value)
    if hasattr(value, "spectral_axis"):
        return specutils_contents(value)
    if hasattr(value, "colnames"):
        from astropy.table import Table

        contents = table_contents(Table(value), overrides)
        return replace(
            contents,
            read=lambda *span: [
                replace(raw, needs_redshift=is_observed(raw)) for raw in contents.read(*span)
            ],
        )
    if isinstance(value, tuple | list) and 2 <= len(value) <= 4 and np.ndim(value[0]):
        value = dict(zip(("wavelength", "flux", "error", "bad"), value, strict=False))
    if isinstance(value, Mapping):
        return dataset_contents(_from_arrays(value))
    raise UsageError(
        "popfit.fit takes paths, (wavelength, flux, error) arrays, a specutils Spectrum, "
        f"an astropy Table or an xarray Dataset, not {type(value).__name__}"
    )

"""A stored calibration, as a fit's tasks find it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from popfit.calibration.features import FEATURES
from popfit.calibration.intervals import Calibration, Names
from popfit.errors import PopfitError
from popfit.models.settings import FitSettings
from popfit.readers.libraries import LibraryRef
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Dims
from popfit.stores.chunks import open_array
from popfit.stores.from_dataset import Source, dataset_of, name_of, store_behind
from popfit.stores.root import read_attrs
from popfit.stores.settings import as_json, from_attrs
from popfit.stores.store import open_store
from popfit.support.files.locations import absolute
from popfit.support.options import Location, flag

# What a calibration holds for each method.
LEARNT: dict[str, Dims] = {
    **dict.fromkeys(("feature_low", "feature_high", "feature_centre", "feature_scale"), ("feature",)),
    "whitening": ("feature", "direction"),
    "largest_distance": (),
    "residual_scale": ("property",),
    **dict.fromkeys(("location_weights", "scale_weights"), ("network", "weight")),
    "shape_weights": ("property", "share", "term"),
}


def _mismatch(attrs: dict[str, Any], library: LibraryRef, settings: FitSettings) -> str | None:
    made = as_json(from_attrs(FitSettings, attrs["settings"]))
    wanted = as_json(settings)
    if attrs["library_checksum"] != library.checksum:
        return f"the library {attrs['library']} ({attrs['library_path']})"
    if not set(wanted.pop("methods")) <= set(made["methods"]):
        return f"--methods {','.join(made['methods'])}"
    selections = attrs["training"]["selections"]
    if wanted.pop("mask") not in [mask for mask, _ in selections]:
        return "another --mask"
    if wanted.pop("clip") not in (clips := sorted({clip for _, clip in selections})):
        return "--clip " + " or ".join(f"{clip:g}" for clip in clips)
    starlight_clip = wanted.pop("starlight_clip")
    if "starlight-like" in settings.methods and starlight_clip != made["starlight_clip"]:
        return f"--clip {made['starlight_clip']:g}"
    if wanted["wavelength_range"] is None:  # each spectrum's own range is then judged, and flagged
        del wanted["wavelength_range"]
    for name in (name for name in wanted if wanted[name] != made[name]):
        value = ",".join(f"{item:g}" for item in made[name]) if isinstance(made[name], list) else made[name]
        return f"fits without {flag(name)}" if value is None or value is False else f"{flag(name)} {value}"
    return None


def stored_calibration(source: Source) -> Location:
    """Find the store of a calibration, which workers read for themselves.

    One that is selected by method serves as well, since each method's networks are its own.
    """
    if not isinstance(source, xr.Dataset):
        return source
    if source.attrs.get("posterior") and "source" in source.encoding:  # it holds a model and priors alone
        return str(source.encoding["source"])
    stored = store_behind(dataset_of(source, "calibration", ("method", *LEARNT)))
    if stored is not None:
        held = stored.sel({"method": source["method"].variable})
        if all(held[name].variable.equals(source[name].variable) for name in LEARNT):
            return str(stored.encoding["source"])
    raise PopfitError(f"{name_of(source)}: is not the calibration that its store holds; give a store")


@dataclass(frozen=True)
class CalibrationRef:
    path: str
    fingerprint: str

    @classmethod
    def find(cls, source: Source, library: LibraryRef, settings: FitSettings) -> "CalibrationRef":
        location = stored_calibration(source)
        attrs = open_store(location, "calibration", lazy=False).attrs
        if mismatch := _mismatch(attrs, library, settings):
            raise PopfitError(
                f"{location}: was made for {mismatch}; match that, or make another with popfit calibrate"
            )
        return cls(absolute(location), attrs["fingerprint"])

    def load(self, method: str) -> Calibration:
        return _load(self, method)


@lru_cache(maxsize=8)
def _load(reference: CalibrationRef, method: str) -> Calibration:
    attrs = read_attrs(reference.path)
    if attrs.get("fingerprint") != reference.fingerprint:
        raise PopfitError(f"{reference.path}: is no longer the calibration that this run began with")
    row = attrs["settings"]["methods"].index(method)
    arrays = {name: open_array(reference.path, name)[row] for name in LEARNT}
    if "library_offset" in attrs["variables"]:
        arrays |= {
            name: open_array(reference.path, name)[:] for name in ("library_offset", "library_scatter")
        }
        kinds = open_array(reference.path, "galaxy_kind")[:].tolist()
        arrays["kinds"] = np.array([kind.split() for kind in kinds], float)
    return Calibration(arrays, names_in(reference.path))


def names_in(url: str) -> Names:
    """Read which features and properties a stored calibration has."""
    names = Names(*(tuple(open_array(url, axis)[:].tolist()) for axis in ("feature", "property")))
    if unknown := (set(names.features) - FEATURES.keys()) | (set(names.properties) - QUANTITIES.keys()):
        raise PopfitError(f"{url}: needs {', '.join(sorted(unknown))}, which this popfit lacks; upgrade")
    return names

"""How a run samples its posteriors, as a graph carries it and a store keeps it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from popfit.models.distributions import Prior
from popfit.models.settings import FitSettings
from popfit.readers.libraries import DEFAULT, LibraryRef, template_grid
from popfit.readers.prior_files import as_tables, priors_from
from popfit.sampling.library_shift import MeasuredShift
from popfit.sampling.settings import Sampling
from popfit.stores.settings import from_attrs

SHIFTS_FILE = "library_shifts.json"  # benchmarks/library_shift.py writes it


@cache
def shipped_shifts() -> dict[str, MeasuredShift]:
    tables = json.loads(resources.files("popfit.sampling").joinpath(SHIFTS_FILE).read_text())
    return {
        name: MeasuredShift(**{key: np.array(own[key]) for key in MeasuredShift._fields})
        for name, own in tables.items()
    }


@dataclass(frozen=True)
class SamplingRef:
    priors: tuple[tuple[str, Prior], ...]
    draws: int
    seed: int
    systematics: str
    further: tuple[tuple[LibraryRef, FitSettings], ...] = ()  # the libraries that are pooled with the first

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "SamplingRef | None":
        """Read that of a store of fits, or of the calibration beside it."""
        if not (stored := attrs.get("posterior")):
            return None
        further = (
            (LibraryRef(path, checksum), from_attrs(FitSettings, settings))
            for path, (checksum, settings) in zip(
                attrs["pooled_library_paths"], stored["pooled"], strict=True
            )
        )
        priors = tuple(priors_from(stored["priors"]).items())
        return cls(priors, stored["draws"], stored["seed"], stored["systematics"], tuple(further))

    @property
    def identity(self) -> dict[str, Any]:
        return {
            "priors": as_tables(dict(self.priors)),
            "draws": self.draws,
            "seed": self.seed,
            "systematics": self.systematics,
            "pooled": [(library.checksum, settings) for library, settings in self.further],
        }

    @property
    def notes(self) -> dict[str, Any]:
        return {
            "pooled_libraries": "; ".join(library.load().name for library, _ in self.further),
            "pooled_library_paths": [library.path for library, _ in self.further],
        }

    def load(self, first: LibraryRef) -> Sampling:
        return Sampling(
            priors=dict(self.priors),
            draws=self.draws,
            seed=self.seed,
            differences=tuple(shipped_shifts().values()) if self.systematics == "real" else (),
            is_default_library=first.path == DEFAULT,
            further_grids=tuple(template_grid(*one) for one in self.further),
        )

"""What a store holds, described before any of it is computed."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from popfit.schema.labels import FITTER, with_fitter
from popfit.schema.quantities import QUANTITIES
from popfit.schema.quantity import Dims, Quantity
from popfit.stores.settings import as_json
from popfit.support.numerics.arrays import Arrays
from popfit.version import __version__

FORMAT_VERSION = 1
BATCH = 10_000  # rows of a table
Fixed = dict[str, tuple[Dims, Any]]


def blocks_of(length: int, chunk: int) -> list[range]:
    return [range(start, min(start + chunk, length)) for start in range(0, length, chunk)]


def batches_of(dataset: xr.Dataset, dims: tuple[Any, ...]) -> list[slice]:
    """Parts of the first of ``dims`` that are small enough to hold, in whole chunks where those fit."""
    length = dataset.sizes[dims[0]]
    chunk = dataset.attrs.get("chunk_size", 1)
    step = max(BATCH // math.prod(dataset.sizes[dim] for dim in dims[1:]), 1)
    return [slice(rows.start, rows.stop) for rows in blocks_of(length, step // chunk * chunk or step)]


@dataclass
class Layout:
    kind: str
    sizes: dict[str, int]  # blocks divide the first of these dimensions
    chunk: int
    fixed: Fixed  # written when the store is made
    blocked: dict[str, Dims]  # written a block at a time
    identity: dict[str, Any]  # all that the results depend on; a rerun must match it
    notes: dict[str, Any] = field(default_factory=dict)  # attributes that may differ on a rerun
    declared: dict[str, Quantity] = field(
        default_factory=dict
    )  # those that the schema lacks, or has otherwise

    def __post_init__(self) -> None:
        if "method" in self.fixed:
            self.fixed = self.fixed | {FITTER: self.fixed["method"]}

    @property
    def lead(self) -> str:
        return next(iter(self.sizes))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(as_json(self.identity), sort_keys=True).encode()).hexdigest()[:32]

    def variable(self, name: str) -> Quantity:
        """Look a variable up. A part from outside popfit need not declare the labels of its dimensions."""
        if name not in self.declared and name not in QUANTITIES:
            return Quantity(
                name, name, dtype="str" if np.asarray(self.fixed[name][1]).dtype.kind in "OU" else "float64"
            )
        return self.declared.get(name) or QUANTITIES[name]

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in dims)

    def variables(self) -> Iterator[tuple[str, Dims]]:
        yield from ((name, dims) for name, (dims, _) in self.fixed.items())
        yield from self.blocked.items()
        yield "done", (self.lead,)

    def attrs(self) -> dict[str, Any]:
        header = {"popfit_kind": self.kind, "format_version": FORMAT_VERSION, "popfit_version": __version__}
        return header | as_json(self.notes | self.identity) | {"fingerprint": self.fingerprint}

    def estimated_bytes(self) -> float:
        # Coefficients are nearly all zero, and shrink to a few per cent.
        return sum(
            math.prod(self.shape(dims))
            * (0.3 if name in ("coefficients", "mass_by_age") else np.dtype(dtype).itemsize or 20)
            for name, dims in self.blocked.items()
            for dtype in [self.variable(name).dtype]
        )

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        """The finished store's content, without the store."""
        values = arrays | {name: array for name, (_, array) in self.fixed.items()}
        values["done"] = np.ones(self.sizes[self.lead], bool)
        variables = {}
        for name, dims in self.variables():
            declared = self.variable(name)
            dtype = object if declared.is_text else declared.dtype
            variables[name] = (
                dims,
                np.asarray(values[name], dtype).reshape(self.shape(dims)),
                declared.attrs,
            )
        return with_fitter(xr.Dataset(variables, attrs=self.attrs() | {"state": "complete"}))

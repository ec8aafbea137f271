"""The options of popfit export."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from popfit.errors import UsageError
from popfit.stages.options.shared import CommandOptions, output_argument
from popfit.support.options import Location
from popfit.support.options.checks import INPUT_PATH, SWITCH
from popfit.support.options.declare import OUTPUT, argument

_NETCDF = (".nc", ".nc4", ".netcdf")
_OTHER_FORMATS = (".csv", ".ecsv", ".fits", ".h5", ".hdf5", ".parquet", ".txt", ".vot", ".zarr")


@dataclass(frozen=True, kw_only=True)
class ExportOptions(CommandOptions):
    store: Any = argument("Any store, or a survey's folder.", INPUT_PATH)
    output: Location = output_argument(
        "A file NAME.nc; or a folder, for the spectra of an atlas or of mocks."
    )
    overwrite: bool = OUTPUT.option(False, "Replace the file, or an earlier export in the folder.", SWITCH)

    @property
    def is_netcdf(self) -> bool:
        return str(self.output).lower().endswith(_NETCDF)

    def validate(self) -> None:
        if str(self.output).lower().endswith(_OTHER_FORMATS):
            raise UsageError(f"{self.output}: export writes a file that ends in .nc, or a folder of spectra")

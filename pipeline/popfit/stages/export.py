"""popfit.export."""

import xarray as xr

from popfit.errors import PopfitError, UsageError
from popfit.stages.options.export import ExportOptions
from popfit.stores.from_dataset import dataset_of, name_of
from popfit.stores.netcdf import write_netcdf
from popfit.stores.spectrum_files import clear_folder, write_spectra
from popfit.support.files.locations import absolute, as_folder, check_bucket, exists, filesystem


def _check_file(options: ExportOptions, url: str) -> None:
    check_bucket(url)
    system, path = filesystem(url)
    if exists(url) and system.isdir(path):
        raise PopfitError(f"{options.output}: is a folder, not a file")
    if exists(url) and not options.overwrite:
        raise PopfitError(f"{options.output}: exists; --overwrite replaces it")


def run_export(options: ExportOptions) -> xr.Dataset:
    dataset = dataset_of(options.store)
    url = absolute(options.output)
    if "source" in dataset.encoding and f"{url}/".startswith(f"{dataset.encoding['source']}/"):
        raise UsageError(f"{options.output}: lies within the store that is exported")
    if options.is_netcdf:
        dataset = options.store if isinstance(options.store, xr.Dataset) else dataset  # in the user's shape
        _check_file(options, url)
        write_netcdf(dataset, url)
    elif (kind := dataset.attrs["popfit_kind"]) in ("atlas", "mocks"):
        dataset = dataset_of(
            options.store, kind, ["galaxy", "wavelength", "flux", *["error"] * (kind == "mocks")]
        )
        if dataset["wavelength"].size < 2:
            raise UsageError(f"{name_of(options.store)}: the selection holds no range of wavelengths")
        clear_folder(as_folder(options.output), options.overwrite)
        write_spectra(dataset, url)
    else:
        raise UsageError(f"{name_of(options.store)}: holds {kind}, not spectra; export it as a file NAME.nc")
    return dataset.assign_attrs(exported=url)

"""An option's declaration and the public signature agree, and a store knows what changes its results."""

import inspect
from dataclasses import MISSING, dataclass, field

import pytest

import popfit
from helpers import FEW, write_text
from popfit.api.command import INTERFACES
from popfit.options.declare import options_of
from popfit.stores.settings import difference

PLAIN_TYPES = {"bool": bool, "int": int, "float": float}


@pytest.mark.parametrize("command", INTERFACES)
def test_each_signature_agrees_with_its_declarations(command):
    function, kind = INTERFACES[command]
    parameters = inspect.signature(function).parameters
    assert {name for name, _ in options_of(kind)} == parameters.keys()
    for name, declared in options_of(kind):
        default, annotation = parameters[name].default, parameters[name].annotation
        assert PLAIN_TYPES.get(annotation.removesuffix(" | None"), str) is declared.check.kind, name
        if default is inspect.Parameter.empty:
            assert declared.default is MISSING or declared.needed_by_command, name
        elif default is not None:  # None leaves the value to the declaration, or to the input
            assert declared.check.convert(name, default) == declared.default, name


@dataclass(frozen=True)
class Inner:
    share: float = 0.5


@dataclass(frozen=True)
class Grown:
    old: int
    degree: int = 0
    windows: tuple = (1, 2)
    inner: Inner = field(default_factory=Inner)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"settings": Grown(1), "switch": False, "path": None}, None),
        ({"settings": Grown(2)}, "old was 1 and is now 2"),
        ({"settings": Grown(1, degree=12)}, "degree was 0 and is now 12"),
        ({"settings": Grown(1, windows=())}, "windows was [1, 2] and is now []"),
        ({"settings": Grown(1, inner=Inner(1.0))}, "share was 0.5 and is now 1.0"),
        ({"settings": Grown(1), "switch": True}, "switch was false and is now true"),
    ],
)
def test_a_setting_that_a_store_lacks_is_compared_with_its_neutral_value(wanted, message):
    assert difference({"settings": {"old": 1}}, wanted) == message


# Another value for each option of fit. Those left out need other files, methods or a cluster.
ANOTHER = {
    "save_model": True,
    "methods": "dynbas1",
    "scan": "grid",
    "av": 1,
    "sigma": 90,
    "velocity": 5,
    "free_velocity": True,
    "dust": "ccm",
    "mask": "none",
    "clip": 4,
    "wavelength_range": "4000,6000",
    "age_range": "1e8,2e9",
    "metallicities": 1,
    "gaspex_ages": "1e8,1e9",
    "cap_age": True,
    "errors": "none",
    "draws": 6,
    "seed": 1,
    "starlight_timeout": 5,
    "redshift": 0.01,
    "ebv": 0.1,
    "distance": 3,
    "cosmology": "WMAP9",
    "flux_unit": "Jy",
    "wavelength_unit": "nm",
    "medium": "vacuum",
    "fwhm": 4,
    "resolving_power": 900,
    "uncertainty": "ivar",
    "columns": "wave,flux",
    "hdu": 1,
    "wavelength_axis": "4000,1",
    "ignore_mask": True,
    "mask_means": "good",
    "polynomial": 3,
    "polynomial_prior": "none",
    "lines": True,
    "chunk_size": 7,
    "wait": 9,
    "progress": True,
    "update": True,
    "overwrite": True,
}
NOT_TRIED = {
    "inputs",
    "output",
    "table",
    "plot",
    "calibration",
    "starlight",
    "library",
    "dust_map",
    "hot_stars",
}
NOT_TRIED |= {"bin_snr", "bin_map", "spaxel_mask", "sky_snr", "correlated_noise", "maps"}  # they need a cube
NOT_TRIED |= {"workers", "scheduler", "cluster", "dashboard"}


def test_a_rerun_is_refused_for_just_the_options_that_change_results(mock, tmp_path):
    declared = INTERFACES["fit"].options
    assert declared.keys() == ANOTHER.keys() | NOT_TRIED
    paths = write_text(tmp_path / "s.txt", *mock), tmp_path / "f.zarr"
    first = {"methods": "gaspex", "sigma": 100, "errors": "montecarlo", "draws": 5, **FEW}
    popfit.fit(*paths, **first)
    for name, value in ANOTHER.items():
        if declared[name].changes_results:
            with pytest.raises(popfit.PopfitError, match="exists, but"):
                popfit.fit(*paths, **first | {name: value})
        else:
            assert popfit.fit(*paths, **first | {name: value})["status"].values.item() == "ok"

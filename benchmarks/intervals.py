"""Measures the coverage tables behind docs/validation.md, and prints them as Markdown.

    python benchmarks/intervals.py FOLDER STELIB

FOLDER keeps the stores, so a second run continues the first. STELIB is the paper's library.
"""

import sys
from pathlib import Path
from typing import Any

import xarray as xr

import popfit
from harness import duration, hardware, print_table, timed
from popfit.calibration.coverage import coverage, snr_groups

SHOWN = ("mass_formed", "log_age_mass", "log_age_light", "log_z_mass", "a_v")
SEED = 1  # the calibration has the default, 0


def fitted(
    folder: Path, name: str, atlas: dict[str, Any], mocks: dict[str, Any], **options: Any
) -> xr.Dataset:
    urls = [folder / f"{name}-{kind}.zarr" for kind in ("atlas", "mocks", "fits")]
    popfit.atlas(urls[0], seed=SEED, **atlas)
    popfit.mocks(*urls[:2], realisations=1, seed=SEED, **mocks)
    return popfit.fit(*urls[1:], library=popfit.library().attrs["library_path"], **options).load()


def per_method(values: xr.DataArray, style: str) -> list[str]:
    return [" / ".join(format(value, style) for value in values.sel(property=name).values) for name in SHOWN]


def by_group(sample: str, fits: xr.Dataset) -> None:
    shares = 100 * coverage(fits, snr_groups(fits))
    rows = [
        (interval, group, *per_method(shares.sel(interval=interval, group=group), ".0f"))
        for interval in shares["interval"].values
        for group in shares["group"].values
    ]
    print_table((sample, "group", *SHOWN), rows)
    rows = []
    for snr in fits["snr"].values:
        for label, suffix in (("raw", ""), ("corrected", "_corrected")):
            each = [
                (fits[name + suffix] - fits[f"{name}_true"])
                / (fits[f"{name}_true"] if name == SHOWN[0] else 1)
                for name in SHOWN
            ]
            residuals = xr.concat(each, xr.DataArray(list(SHOWN), dims="property")).sel(snr=snr)
            low, median, high = residuals.quantile([0.16, 0.5, 0.84], ("galaxy", "realisation"))
            rows.append((f"{snr:g}", f"{label} median", *per_method(median, "+.3f")))
            rows.append((f"{snr:g}", f"{label} precision", *per_method((high - low) / 2, ".3f")))
    print_table(("SNRr", sample, *SHOWN), rows)


def main(folder: Path, stelib: str) -> None:
    calibration = folder / "calibration.zarr"
    print(hardware(), f"\n\nThe calibration took {duration(timed(popfit.calibrate, calibration)[0])}.")
    print("Cells are dynbas3 / tgaspex.", flush=True)
    three = {"galaxies": "all", "snr": (10, 20, 30)}
    one = {"galaxies": "all", "snr": 20}
    cases = {
        "the prior's galaxies": fitted(folder, "prior", {"size": 2000}, three, calibration=calibration),
        "SDSS's colours": fitted(
            folder, "matched", {"size": 30_000}, three | {"galaxies": 1000}, calibration=calibration
        ),
    }
    for sample, fits in cases.items():
        by_group(sample, fits)
    for name, truth in {
        "bc03-stelib": {"library": stelib},
        "burst": {"history": "burst"},
        "rising": {"history": "rising"},
    }.items():
        cases[name] = fitted(folder, name, truth | {"size": 600}, one, calibration=calibration)
    cases["Monte Carlo"] = fitted(folder, "montecarlo", {"size": 150}, one, errors="montecarlo")
    rows = []
    for name, fits in cases.items():
        shares = 100 * coverage(fits, snr_groups(fits)).sel(group="SNRr 20")
        flagged = fits.get("outside_calibration", xr.full_like(fits["status"], "")).sel(snr=20).values != ""
        rows += [
            (name, interval, *per_method(shares.sel(interval=interval), ".0f"), f"{flagged.mean():.0%}")
            for interval in shares["interval"].values
        ]
    print_table(("at SNRr 20", "interval", *SHOWN, "flagged"), rows)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])

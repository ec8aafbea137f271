"""The reference spectra that invite a wrong number, against their known right values."""

import runpy

import pytest

import popfit
from helpers import read_csv

KINDS = [
    "control",
    "broad H-alpha",
    "bad magnitude",
    "magnitude names",
    "spike",
    "masked peak",
    "false broad lines",
    "prism",
    "no continuum",
    "telluric",
    "too old",
    "Balmer jump",
]


@pytest.fixture(scope="module")
def traps(data):
    return read_csv(data / "traps" / "cases.csv"), runpy.run_path(str(data / "check_traps.py"))["faults"]


@pytest.fixture(scope="module")
def rows(data, traps, tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("traps")
    inputs = dict.fromkeys(data / "traps" / case["input"] for case in traps[0] if case["kind"] in KINDS[1:])
    popfit.survey(
        list(inputs), folder, calibration="none", report=False, table=folder / "t.csv", scheduler=client
    )
    return {row["name"]: row for row in read_csv(folder / "t.csv")}


@pytest.mark.parametrize("kind", KINDS)
def test_each_trap_gives_its_right_value(traps, rows, kind):
    cases, faults = traps
    found = {
        case["case"]: faults(case | {"or_flag": "no"} if kind == "Balmer jump" else case, rows)
        for case in cases
        if case["kind"] == kind and case["arguments"].startswith("survey")
    }
    assert found and not any(found.values()), found


def test_a_line_that_no_redshift_brings_into_the_spectrum_fits_no_rounding_errors(rows):
    """The spectrum begins at 2.2 µm, so Lyα is never in it."""
    assert "redshift_doubtful" not in rows["prism_clean"]["flags"]


def test_each_further_trap_gives_its_right_value(data, traps, tmp_path, client):
    cases = read_csv(data / "more-traps" / "cases.csv")
    inputs = list(dict.fromkeys(data / "more-traps" / case["input"] for case in cases))
    table = tmp_path / "t.csv"
    popfit.survey(inputs, tmp_path, calibration="none", report=False, table=table, scheduler=client)
    rows = {row["name"]: row for row in read_csv(table)}
    assert {case["case"]: found for case in cases if (found := traps[1](case, rows))} == {}
    assert [rows[name]["flux_h_beta"] in ("", "nan") for name in ("gap_1", "gap_clean")] == [True, False]
    for case in (case for case in cases if case["case"] in ("step_1", "step_2", "slit_1", "units_1")):
        assert [rows[case[role]]["trusted"].lower() for role in ("case", "twin")] == ["false", "true"]


def test_a_bad_magnitude_is_named(rows):
    named = [rows[f"bad_magnitude_{n}"]["bands_left_out"].partition(":")[0] for n in (2, 3)]
    assert named == ["g", "i"]


def test_a_prism_gives_blends_as_blends(rows):
    row = rows["prism_1"]
    assert "blended_lines" in row["flags"] and "blended_lines" not in rows["spike_clean"]["flags"]
    assert [float(row[name] or "nan") > 0 for name in ("flux_oii", "flux_oii_3726")] == [True, False]


@pytest.mark.parametrize("cube", ["binning_clean", "binning_1", "binning_2"])
def test_maps_keep_gas_that_has_no_continuum(data, cube):
    path = data / "traps" / f"{cube}.fits.gz"
    fits = popfit.fit(path, methods="gaspex", lines=True, bin_snr=10, redshift=0.021, ebv=0)
    assert "S/N of about 10, in the manner of Cappellari & Copin" in popfit.methods(fits)["text"]
    assert float(popfit.maps(fits)["flux_h_alpha"].sum()) == pytest.approx(2.148e-14, rel=0.1, abs=0)

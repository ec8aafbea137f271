"""STARLIGHT itself is not at hand: its recorded runs stand in for it."""

import re
import shutil
import sys

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import popfit
from helpers import assert_one_line, read_csv
from popfit.readers.starlight.output import parse_output, read_output
from popfit.support.files.text import FormatError

GALAXIES = (
    "0404.51812.036.7xt",
    "0414.51901.393.cxt",
    "0784.52327.478.cxt",
    "0914.52721.233.7xt",
    "2139.53878.404.7xt",
)
RUNS = (*GALAXIES, *(f"mock{n}.cxt" for n in (1, 2, 3, 4)))


@pytest.fixture(scope="module")
def runs(data):
    return data / "starlight" / "runs"


def stated(path, label):
    """A number from an output's header, read without popfit."""
    return float(re.search(rf"^\s*(\S+)\s+\[{re.escape(label)}", path.read_text(), re.M)[1])


def executable(folder, body):
    path = folder / "star light; $(false).exe"  # a shell would trip over this name
    path.write_text(f"#!{sys.executable}\nimport os, shutil, subprocess, sys, time\n{body}\n")
    path.chmod(0o755)
    return path


def replaying(folder, output, cut=None):
    """Keeps what it was given in ``folder/given``, and answers with a recorded output."""
    return executable(
        folder,
        f"grid = sys.stdin.read()\nshutil.copytree('.', {str(folder / 'given')!r})\n"
        f"open(grid.split()[-1], 'w').write(open({str(output)!r}).read()[:{cut}])",
    )


@pytest.mark.parametrize("name", RUNS)
def test_starlight_like_does_as_well_as_starlight(data, runs, name):
    theirs = read_output(runs / f"{name}.out")
    error = np.where(theirs.weight > 0, 1 / np.maximum(theirs.weight, 1e-300), np.nan)
    ours = popfit.fit(
        (theirs.wavelength, theirs.flux, error),
        methods="starlight-like",
        library=data / "bc03-stelib",
        dust="ccm",
        mask="none",
        clip=0,
    ).squeeze()
    assert ours["n_pixels"] == theirs.n_pixels
    assert ours["chi2"] <= theirs.chi2
    assert float(ours["a_v"]) == pytest.approx(theirs.a_v, abs=0.2)
    assert float(ours["sigma_v"]) == pytest.approx(theirs.broadening, abs=25)
    assert float(ours["velocity"]) == pytest.approx(theirs.velocity, abs=10)
    assert abs(np.log10(ours["mass_formed"] / theirs.masses.sum())) < 0.25


def test_every_recorded_output_is_imported(data, tmp_path, cli):
    paths = [*(data / "starlight" / "runs").glob("*.out"), *(data / "starlight" / "other-outputs").iterdir()]
    result = cli("import-starlight", *paths, "-o", tmp_path / "s.zarr", "--table", tmp_path / "s.csv")
    assert result[0] == 0, result
    rows = {row["name"]: row for row in read_csv(tmp_path / "s.csv")}
    assert len(rows) == 11
    for path in paths:
        row = rows[path.name]
        assert (row["method"], row["status"]) == ("starlight", "ok")
        ours = {name: float(row[name]) for name in ("mass_formed", "mass_stellar", "a_v", "sigma_v")}
        labels = ("Mini_tot", "Mcor_tot", "AV_min", "vd_min")
        assert list(ours.values()) == pytest.approx([stated(path, label) for label in labels], rel=2e-3)
        assert float(row["chi2"]) / int(row["n_pixels"]) == pytest.approx(stated(path, "chi2/Nl_eff"))
    spectrum = popfit.model_spectrum(popfit.select(popfit.open(tmp_path / "s.zarr"), name="mock1.cxt.out"))
    chi2 = (((spectrum["flux"] - spectrum["model"]) / spectrum["error"]) ** 2).where(spectrum["used"]).sum()
    assert float(chi2) == pytest.approx(float(rows["mock1.cxt.out"]["chi2"]), rel=5e-3)


@given(share=st.floats(0, 1))
def test_an_output_cut_anywhere_is_refused(runs, share):
    text = (runs / "mock1.cxt.out").read_text().rstrip()
    with pytest.raises(FormatError):
        parse_output(text[: int(share**3 * (len(text) - 1))])


def test_a_truncated_output_does_not_stop_an_import(runs, tmp_path):
    shutil.copy(runs / "mock1.cxt.out", tmp_path / "a.out")
    (tmp_path / "b.out").write_text((runs / "mock1.cxt.out").read_text()[:-5000])
    whole, cut = popfit.import_starlight(tmp_path)["status"].values.ravel()
    assert whole == "ok"
    assert "truncated" in cut


@pytest.fixture(scope="module")
def replay(data, runs, tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("replay"), GALAXIES[0]
    fits = popfit.fit(
        runs / name,
        methods="starlight",
        starlight=replaying(folder, runs / f"{name}.out"),
        library=data / "bc03-stelib",
        mask=runs / "Masks.EmLines.SDSS.gm",
        wavelength_range=(3400, 8900),
        dust="ccm",
    )
    return fits.squeeze(), folder / "given"


def test_a_replayed_run_gives_the_recorded_result(replay, runs):
    fits, recorded = replay[0], runs / f"{GALAXIES[0]}.out"
    assert fits["status"] == "ok"
    labels = {"mass_formed": "Mini_tot", "mass_stellar": "Mcor_tot", "a_v": "AV_min", "sigma_v": "vd_min"}
    for name, label in (labels | {"velocity": "v0_min", "n_pixels": "Nl_eff"}).items():
        assert float(fits[name]) == pytest.approx(stated(recorded, label), rel=1e-3)


def first_words(path):
    return [(line.split() or [""])[0] for line in path.read_text().splitlines()]


def differences(ours, theirs):
    """Where two files that are read by position say different things."""

    def value(word):
        return "#" if word.startswith("#") else float(word) if re.fullmatch(r"[-\d.e+]+", word) else word

    pairs = zip(map(value, first_words(ours)), map(value, first_words(theirs)), strict=False)
    labels = [re.search(r"\[([^\]\s]*)|$", line)[1] for line in ours.read_text().splitlines()]
    return {label for label, (a, b) in zip(labels, pairs, strict=True) if a != b}


def test_the_config_and_grid_match_the_recorded_ones_line_by_line(replay, runs):
    given_files = replay[1]
    assert differences(given_files / "popfit.config", runs / "StCv04.C11.config") == {"i_FastBC03_FLAG"}
    # The range starts and ends at good pixels, and the last line names other files.
    grid, recorded = given_files / "grid.in", runs / f"{GALAXIES[0]}.grid"
    assert differences(grid, recorded) <= {"Olsyn_ini", "Olsyn_fin", None}
    *files, law, velocity, broadening, _ = grid.read_text().splitlines()[-1].split()
    assert (law, float(velocity), float(broadening)) == ("CCM", 0, 150)
    assert all((given_files / name).is_file() for name in files)


def test_the_base_is_the_recorded_one(replay, runs, data):
    ours, theirs = (
        np.loadtxt(path, skiprows=1, usecols=(1, 2, 4))
        for path in (replay[1] / "Base.popfit", runs / "Base.BC03.39")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    row = first_words(runs / "Base.BC03.39").index("bc2003_hr_m62_chab_ssp_070.spec")
    written = np.loadtxt(replay[1] / "bases" / first_words(replay[1] / "Base.popfit")[row])
    real = np.loadtxt(data / "starlight" / "base-sample" / "bc2003_hr_m62_chab_ssp_070.spec")
    np.testing.assert_allclose(written[:, 1], np.interp(written[:, 0], *real.T), rtol=2e-3)


def test_the_spectrum_has_the_recorded_pixels(replay, runs):
    wavelength, flux, _, flag = np.loadtxt(replay[1] / "spectrum.cxt").T
    recorded = read_output(runs / f"{GALAXIES[0]}.out")
    offered = (recorded.weight > 0) | (recorded.weight == -1)
    np.testing.assert_array_equal(wavelength[flag < 2], recorded.wavelength[offered])
    np.testing.assert_allclose(flux[flag < 2], recorded.flux[offered], atol=1e-3)


def test_a_survey_spectrum_is_evenly_resampled_for_it(data, runs, tmp_path):
    program = replaying(tmp_path, runs / "mock1.cxt.out")
    path = data / "spectra" / "spec-0266-51602-0001.fits"
    fits = popfit.fit(path, methods="tgaspex,starlight", starlight=program, save_model=True, clip=0).squeeze()
    wavelength, flux, error, flag = np.loadtxt(tmp_path / "given" / "spectrum.cxt").T
    np.testing.assert_allclose(np.diff(wavelength), 1)
    prepared, good = fits.isel(pixel=fits["used"].values[0]), flag < 2
    expected = np.interp(wavelength[good], prepared["rest_wavelength"], prepared["rest_flux"])
    assert np.median(flux[good] / expected) == pytest.approx(1, abs=2e-3)
    signal = float(((prepared["rest_flux"] / prepared["rest_error"]) ** 2).sum())
    assert ((flux[good] / error[good]) ** 2).sum() == pytest.approx(signal, rel=0.03)
    assert "dust_law_ccm" in fits["flags"].values[1]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("print('cannot open base'); sys.exit(3)", "code 3: cannot open base"),
        ("print('OOPS, abandoning ship')", "no output: OOPS"),
        ("os.kill(os.getpid(), 9)", "code -9"),
        (None, "truncated"),
    ],
)
def test_a_failing_executable_gives_a_status(runs, tmp_path, body, words):
    program = executable(tmp_path, body) if body else replaying(tmp_path, runs / "mock1.cxt.out", -5000)
    fits = popfit.fit(runs / "mock1.cxt", methods="gaspex,starlight", starlight=program).squeeze()
    ours, theirs = fits["status"].values
    assert ours == "ok"
    assert words in theirs
    assert np.isnan(fits["mass_formed"][1])


def test_a_hanging_executable_is_stopped_with_its_children(runs, tmp_path):
    body = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(subprocess.Popen(['sleep', '600']).pid))"
    program = executable(tmp_path, body + "\ntime.sleep(600)")
    fits = popfit.fit(runs / "mock1.cxt", methods="starlight", starlight=program, starlight_timeout=2)
    assert "stopped after 2 s" in fits["status"].item()
    child = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


def test_a_missing_executable_gets_one_line(runs, tmp_path, cli):
    start = ("fit", runs / "mock1.cxt", "-o", tmp_path / "s.zarr", "--methods", "starlight")
    assert_one_line(cli(*start), 2, "--starlight PATH")
    assert_one_line(cli(*start, "--starlight", tmp_path / "none.exe"), 1, "none.exe")

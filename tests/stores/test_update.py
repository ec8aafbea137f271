"""A run that grows, loses files or is damaged, against a fresh run of the same files."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import popfit
from helpers import FEW_FLAGS, assert_one_line, assert_same_store, read_csv, write_text
from popfit.graphs import fit_tasks
from popfit.stores import staging
from popfit.stores.store import Store
from popfit.support.files import transient

pytestmark = pytest.mark.slow

QUICK = (*FEW_FLAGS, "--methods", "gaspex,dynbas1", "--sigma", 100, "--chunk-size", 2, "--no-progress")


class Killed(BaseException):
    pass


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "spectra").mkdir()
    return tmp_path / "spectra"


@pytest.fixture
def add(folder, mock):
    def write(names, pixels=None):
        for name in names:
            noise = np.random.default_rng(ord(name)).normal(size=mock[0].size) * mock[2]
            write_text(folder / f"{name}.txt", *(a[:pixels] for a in (mock[0], mock[1] + noise, mock[2])))

    return write


@pytest.fixture
def fit(cli, folder, tmp_path):
    def run(*options, inputs=folder, name="run"):
        outputs = "-o", tmp_path / f"{name}.zarr", "--table", tmp_path / f"{name}.csv"
        return cli("fit", inputs, *outputs, *QUICK, *options)

    return run


@pytest.fixture
def assert_as_fresh(fit, tmp_path):
    def check(*options, **inputs):
        assert fit("--overwrite", *options, name="fresh", **inputs)[0] == 0
        assert_same_store(tmp_path / "run.zarr", tmp_path / "fresh.zarr")
        assert (tmp_path / "run.csv").read_bytes() == (tmp_path / "fresh.csv").read_bytes()
        assert not list(tmp_path.glob(".*"))

    return check


@pytest.fixture
def fitted(monkeypatch):
    """The names of the spectra that have been fitted."""
    names, outcome = [], fit_tasks.fit_item
    monkeypatch.setattr(
        fit_tasks, "fit_item", lambda job, item, *rest: names.append(item.name) or outcome(job, item, *rest)
    )
    return names


def dying(function, calls):
    left = iter(range(calls))

    def call(*arguments):
        if next(left, None) is None:
            raise Killed
        return function(*arguments)

    return call


def test_only_new_changed_and_failed_files_are_fitted(add, fit, folder, fitted, assert_as_fresh, mock):
    add("bdf", 2000)
    (folder / "g.txt").write_text("not yet copied")
    assert fit("--update", "--save-model")[0] == 0
    add("ace")
    write_text(folder / "d.txt", *mock)
    assert_one_line(fit("--save-model"), 1, "a.txt is a new input", "--update")
    assert_one_line(fit("--update", "--save-model", "--dust", "ccm"), 1, "dust was")
    fitted.clear()
    assert "5 spectra to fit, 2 kept" in fit("--update", "--save-model")[2]
    assert fitted == ["a.txt", "c.txt", "d.txt", "e.txt", "g.txt"]
    assert_as_fresh("--save-model")


def test_a_run_grown_in_three_steps_and_killed_in_each(
    add, fit, fitted, assert_as_fresh, tmp_path, monkeypatch
):
    steps = (
        ("bdfh", Store, "write", 1),
        ("ace", Store, "write", 2),
        ("gi", staging, "_move", 20),
        ("j", staging, "complete", 0),
    )
    for names, owner, step, calls in steps:
        add(names)
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(owner, step, dying(getattr(owner, step), calls))
            fit("--update")
        if owner is staging:
            with pytest.raises(popfit.PopfitError, match="repeat the command"):
                popfit.open(tmp_path / "run.zarr")
    assert fit("--update")[0] == 0
    # Only the blocks that were being written are fitted twice.
    assert "".join(name[0] for name in fitted) == "bdfh" + "acef" + "efghi" + "j"
    assert_as_fresh()


def test_the_store_stays_readable_while_an_update_is_built(add, fit, cli, tmp_path, monkeypatch, fitted):
    add("ab")
    fit()
    before = popfit.open(tmp_path / "run.zarr").load()
    add("cdef")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Store, "write", dying(Store.write, 2))
        fit("--update")
    xr.testing.assert_identical(popfit.open(tmp_path / "run.zarr").load(), before)
    assert popfit.status(tmp_path / "run.zarr")["n_pending"].values.tolist() == [0, 2]
    fitted.clear()
    assert (fit("--update")[0], fitted) == (0, ["e.txt", "f.txt"])
    assert "up to date" in fit("--update")[2]


def test_results_outlive_their_files(add, fit, folder, tmp_path, fitted, assert_as_fresh):
    add("abc")
    fit()
    before = {row["name"]: row["chi2"] for row in read_csv(tmp_path / "run.csv")}
    (folder / "a.txt").rename(tmp_path / "a.txt")
    for new in "de":
        add(new)
        assert "1 of them are kept from files that have gone" in fit("--update")[1]
    rows = read_csv(tmp_path / "run.csv")
    assert [row["name"][0] for row in rows[::2]] == list("bcdea")
    assert before.items() <= {row["name"]: row["chi2"] for row in rows}.items()
    assert fit()[0] == 0
    (folder / "night2").mkdir()
    (tmp_path / "a.txt").rename(folder / "night2" / "a.txt")
    fitted.clear()
    assert ("gone" in fit("--update")[1], fitted) == (False, [])
    assert_as_fresh()


def test_a_catalogue_that_changes_or_lists_a_deleted_file(
    add, fit, folder, tmp_path, fitted, assert_as_fresh
):
    add("abc")
    listing = tmp_path / "list.csv"
    listing.write_text("path,ebv,ra,dec\n" + "".join(f"spectra/{name}.txt,0.1,10,20\n" for name in "abc"))
    fit(inputs=listing)
    listing.write_text(
        listing.read_text().replace("a.txt,0.1", "a.txt,0.2").replace("b.txt,0.1,10", "b.txt,0.1,11")
    )
    fitted.clear()
    assert (fit("--update", inputs=listing)[0], fitted) == (0, ["a.txt", "b.txt"])
    assert_as_fresh(inputs=listing)
    (folder / "c.txt").unlink()
    assert "3 of 3 spectra fitted, 0 failed. 1 of them are kept" in fit("--update", inputs=listing)[1]


def test_monte_carlo_errors_are_those_of_a_fresh_run(add, fit, assert_as_fresh):
    options = "--errors", "montecarlo", "--draws", 5
    for names in ("ac", "b"):
        add(names)
        fit("--update", *options)
    assert_as_fresh(*options)


def write_many(path, mock, rows):
    arrays = {"flux": np.outer(np.arange(rows) + 1, mock[1]), "error": np.tile(mock[2], (rows, 1))}
    variables = {name: (("fibre", "wavelength"), values) for name, values in arrays.items()}
    xr.Dataset(variables, {"wavelength": mock[0]}).to_zarr(path, consolidated=False, mode="w")


def test_one_cube_grows_into_a_list(add, fit, folder, mock, fitted, assert_as_fresh):
    write_many(folder / "cube.zarr", mock, 3)
    fit()
    add("a")
    fitted.clear()
    assert (fit("--update")[0], fitted) == (0, ["a.txt"])
    assert_as_fresh()


def truncate(file):
    os.truncate(file, file.stat().st_size - 3)


@pytest.mark.parametrize(
    ("harm", "chunk", "refitted"),
    [
        (Path.unlink, "a_v/c.1.0", "cd"),
        (truncate, "status/c.0.0", "ab"),
        (Path.unlink, "done/c/1", ""),
        (truncate, "done/c/1", ""),
        (truncate, "source/c/0", ""),
    ],
)
def test_damage_is_named_and_mended(add, fit, cli, tmp_path, fitted, assert_as_fresh, harm, chunk, refitted):
    add("abcde")
    fit()
    store, variable = tmp_path / "run.zarr", chunk.partition("/")[0]
    assert cli("status", store, "--verify")[0] == 0
    harm(store / chunk)
    code, output, _ = cli("status", store, "--verify")
    assert (code, f"{variable}, rows" in output) == (1, True)
    with pytest.raises(popfit.PopfitError, match=f"damaged store .{chunk}"):
        popfit.open(store).load()
    fitted.clear()
    assert (fit("--update")[0], "".join(name[0] for name in fitted)) == (0, refitted)
    assert_as_fresh()


def test_one_flipped_bit_or_a_lost_variable_is_found(small_mocks, tmp_path):
    store = shutil.copytree(small_mocks, tmp_path / "mocks.zarr")
    content = bytearray((chunk := next(store.glob("flux/c*"))).read_bytes())
    content[1000] ^= 1
    chunk.write_bytes(content)
    shutil.rmtree(store / "u_r")
    found = popfit.status(tmp_path, verify=True)["damage"].values
    assert sorted(text.split(": ")[1].partition(",")[0] for text in found) == ["flux", "u_r"]


def test_data_reach_the_disk_before_their_mark(add, fit, tmp_path, monkeypatch):
    add("a")
    synced, fsync = {}, os.fsync
    mark = tmp_path / "run.zarr" / "done" / "c" / "0"
    monkeypatch.setattr(
        os, "fsync", lambda fd: (synced.setdefault(os.fstat(fd).st_ino, mark.exists()), fsync(fd))
    )
    fit()
    chunks = [file for file in (tmp_path / "run.zarr").glob("*/c*") if file.is_file()]
    assert len(chunks) > 10 and not any(synced[file.stat().st_ino] for file in chunks)
    assert synced[mark.stat().st_ino]


@pytest.fixture
def flaky(monkeypatch):
    """Makes the opening of a file fail at the given tries, counted from 0."""
    monkeypatch.setattr(transient, "PAUSES", (0, 0, 0))
    failing, tries, plain = {}, {}, Path.open

    def opening(path, *arguments, **keywords):
        tries[path.name] = tries.get(path.name, -1) + 1
        if tries[path.name] in failing.get(path.name, ()):
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return plain(path, *arguments, **keywords)

    def spoil(name, at):
        tries.clear()
        failing[name] = at

    monkeypatch.setattr(Path, "open", opening)
    return spoil


@pytest.fixture
def with_many(add, folder, mock):
    from astropy.table import Table

    add("az")
    columns = {"wavelength": [mock[0]] * 3, "flux": [mock[1] * n for n in (1, 2, 3)], "error": [mock[2]] * 3}
    columns["redshift"] = [0.0] * 3
    Table(columns).write(folder / "many.fits")


@pytest.mark.parametrize("at", range(5))
def test_a_transient_error_costs_nothing(with_many, fit, flaky, assert_as_fresh, at):
    flaky("many.fits", [at])
    assert "5 of 5 spectra fitted" in fit()[1]
    assert_as_fresh()


@pytest.mark.parametrize("first", [0, 3], ids=["counting", "reading"])
def test_a_lasting_error_is_listed_and_tried_again(with_many, fit, flaky, fitted, assert_as_fresh, first):
    flaky("many.fits", range(first, 1000))
    assert "many.fits: could not be read just now (Stale" in fit()[1]
    flaky("many.fits", ())
    fitted.clear()
    assert ("5 of 5 spectra fitted" in fit()[1], len(fitted)) == (True, 3)
    flaky("many.fits", range(1000))
    assert "5 of 5 spectra fitted" in fit("--update")[1]
    flaky("many.fits", ())
    assert_as_fresh()

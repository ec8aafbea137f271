"""Stores and inputs on S3, as moto stands in for it on loopback."""

import json
import time

import fsspec
import pytest
import requests
import s3fs
import xarray as xr
from moto import settings
from moto.s3.exceptions import S3AccessDeniedError
from moto.s3.models import S3Backend
from moto.server import ThreadedMotoServer

import popfit
from helpers import FEW, FEW_FLAGS, assert_one_line, write_sdss, write_text
from popfit.graphs import atlas as atlas_graph
from popfit.stores import lock
from popfit.support.files import transient

pytestmark = pytest.mark.slow

QUICK = (*FEW_FLAGS, "--methods", "gaspex", "--sigma", 100, "--no-progress")


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3(endpoint, monkeypatch, tmp_path):
    environment = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
    environment |= {"ENDPOINT_URL": endpoint, "DEFAULT_REGION": "us-east-1"}
    environment |= dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), str(tmp_path / "none"))
    for name, value in environment.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transient, "PAUSES", ())
    s3fs.S3FileSystem.clear_instance_cache()
    system = fsspec.filesystem("s3")
    system.makedirs("night", exist_ok=True)
    yield system
    monkeypatch.undo()
    requests.post(f"{endpoint}/moto-api/reset", proxies={"http": ""}, timeout=60)


def test_files_a_store_and_a_table_in_a_bucket(s3, cli, tmp_path, mock):
    files = (
        write_sdss(tmp_path / "a.fits", mock[0], mock[1], mock[2] ** -2, 0.01),
        write_text(tmp_path / "b.txt", *mock),
    )
    assert cli("fit", *files, "-o", tmp_path / "local.zarr", *QUICK)[0] == 0
    command = "-o", "s3://night/fits.zarr", "--table", "s3://night/fits.parquet", "--update", *QUICK
    for file, inputs in zip(files, ("s3://night/in/a.fits", "s3://night/in"), strict=True):
        s3.put_file(str(file), f"night/in/{file.name}")
        assert cli("fit", inputs, *command)[0] == 0
    remote, local = popfit.open("s3://night/fits.zarr"), popfit.open(tmp_path / "local.zarr")
    xr.testing.assert_equal(*(fits[["name", "chi2", "coefficients"]] for fits in (remote, local)))
    assert [name.rpartition("/")[2] for name in s3.ls("night", refresh=True)] == [
        "fits.parquet",
        "fits.zarr",
        "in",
    ]
    s3.rm_file("night/fits.zarr/chi2/c.0.0")
    assert cli("status", "s3://night/fits.zarr", "--verify")[0] == 1


def test_a_glob_and_a_catalogue_in_a_bucket(s3, tmp_path, mock):
    s3.put_file(str(write_text(tmp_path / "c.txt", *mock)), "night/listed/c.txt")
    s3.pipe_file("night/listed/list.csv", b"path,ebv\nc.txt,0.1\ns3://night/listed/lost.txt,0\n")
    listed = popfit.fit("s3://night/listed/list.csv", methods="gaspex", sigma=100)
    assert listed["status"].values.ravel().tolist() == ["ok", "cannot be read (No such file or directory)"]
    assert popfit.fit("s3://night/listed/*.txt", methods="gaspex", sigma=100)["name"].values.tolist() == [
        "c.txt"
    ]


def test_a_mistyped_bucket_is_not_made(s3, cli, tmp_path, mock):
    file, store = write_text(tmp_path / "s.txt", *mock), tmp_path / "f.zarr"
    for command in (
        ("fit", file, "-o", "s3://nihgt/f.zarr"),
        ("fit", file, "-o", store, "--table", "s3://nihgt/t.csv"),
        ("fit", "s3://nihgt/s.fits", "-o", store),
        ("survey", file, "s3://nihgt/run"),
        ("atlas", "s3://nihgt/atlas.zarr", "--size", 5),
    ):
        assert_one_line(cli(*command), 1, "no bucket nihgt")
    assert s3.ls("", refresh=True) == ["night"]


@pytest.mark.parametrize("has_key", [True, False], ids=["wrong", "missing"])
def test_a_bad_key_is_one_line(s3, cli, tmp_path, mock, monkeypatch, has_key):
    monkeypatch.setattr(settings, "INITIAL_NO_AUTH_ACTION_COUNT", 0)
    if not has_key:
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        s3fs.S3FileSystem.clear_instance_cache()
    file, cause = write_text(tmp_path / "s.txt", *mock), "access key" if has_key else "credentials"
    for command in (
        ("fit", file, "-o", "s3://night/f.zarr"),
        ("fit", "s3://night/s.fits", "-o", tmp_path / "f.zarr"),
        ("status", "s3://night/f.zarr"),
    ):
        assert_one_line(cli(*command), 1, "s3://night/", cause)


def content_of(system, folder):
    system.invalidate_cache()
    return {file: system.cat_file(file) for file in system.find(folder)}


@pytest.mark.parametrize(
    ("protocol", "name"),
    [("s3", "run[1]"), ("memory", "run[1]"), ("memory", "run*"), ("memory", "run?"), ("file", "run[1]")],
)
def test_a_name_like_a_pattern_touches_no_other_store(s3, tmp_path, protocol, name):
    folder = f"{protocol}://{'night' if protocol == 's3' else tmp_path}"
    system = fsspec.filesystem(protocol)
    popfit.atlas(f"{folder}/run1.zarr", size=3)
    before = content_of(system, f"{folder}/run1.zarr")
    popfit.atlas(f"{folder}/{name}.zarr", size=3)
    assert popfit.atlas(f"{folder}/{name}.zarr", size=2, overwrite=True)["u_r"].values.size == 2
    assert content_of(system, f"{folder}/run1.zarr") == before


@pytest.mark.parametrize("name", ["memory:/{}/run[1]", "{}/a::b[1]"])
def test_an_update_under_a_name_like_a_pattern_touches_no_other_store(tmp_path, mock, name):
    url = name.format(tmp_path) + ".zarr"
    neighbour = url.replace("[1]", "1")
    system = fsspec.filesystem("memory" if url.startswith("memory") else "file")
    files = [write_text(tmp_path / file, *mock) for file in ("a[1].txt", "a1.txt")]
    for store in (neighbour, url):
        popfit.fit(files[0], store, methods="gaspex", **FEW)
    before = content_of(system, neighbour)
    updated = popfit.fit(files, url, methods="gaspex", update=True, **FEW)
    assert updated["name"].values.tolist() == ["a[1].txt", "a1.txt"]
    assert (updated["status"] == "ok").all()
    assert content_of(system, neighbour) == before


def test_a_bucket_that_refuses_deletes_gets_a_message_and_keeps_its_store(s3, cli, monkeypatch):
    def refuse(*arguments, **keywords):
        raise S3AccessDeniedError

    def refuse_each(backend, bucket, objects, *arguments, **keywords):
        return [], [one["Key"] for one in objects]

    monkeypatch.setattr(S3Backend, "delete_object", refuse)
    monkeypatch.setattr(S3Backend, "delete_objects", refuse_each)
    popfit.atlas("s3://night/kept.zarr", size=3)
    before = content_of(s3, "night/kept.zarr")
    result = cli("atlas", "s3://night/kept.zarr", "--size", 2, "--overwrite")
    assert_one_line(result, 1, "s3://night/kept.zarr", "cannot be removed")
    assert content_of(s3, "night/kept.zarr") == before


@pytest.mark.parametrize("protocol", ["s3", "file"])
def test_a_writer_whose_lease_was_taken_over_stops(s3, cli, tmp_path, monkeypatch, protocol):
    url = f"{protocol}://{'night' if protocol == 's3' else tmp_path}/taken.zarr"
    system = fsspec.filesystem(protocol)
    rival = {"host": "another-node", "pid": 1, "started": 0, "renewed": time.time(), "token": "theirs"}
    make_galaxies = atlas_graph.make_galaxies

    def taken_over_meanwhile(library, settings, block):
        # Twice, since a renewal may be under way the first time.
        for _ in range(2 if block.start == 1 else 0):
            system.pipe_file(url + ".lock", json.dumps(rival).encode())
            time.sleep(0.4)
        return make_galaxies(library, settings, block)

    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(atlas_graph, "make_galaxies", taken_over_meanwhile)
    assert_one_line(cli("atlas", url, "--size", 3, "--chunk-size", 1), 1, "another run has taken it over")
    assert json.loads(system.cat_file(url + ".lock")) == rival
    assert popfit.open(url, unfinished=True)["done"].values.tolist() == [True, False, False]

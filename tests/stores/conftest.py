"""The surveys of a release, for a module that names their ARCHIVE."""

import json
import tarfile
from pathlib import Path

import pytest

import popfit
from release_surveys import serve_spectra


@pytest.fixture(scope="module")
def released(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("surveys")
    with tarfile.open(Path(__file__).with_name(request.module.ARCHIVE)) as archive:
        archive.extractall(folder, filter="data")
    serve_spectra(folder / "spectra")
    return folder


@pytest.fixture(scope="module")
def pinned(released):
    return json.loads((released / "pinned.json").read_text())


@pytest.fixture(scope="module")
def finished(released):
    return popfit.open(released / "finished").load()

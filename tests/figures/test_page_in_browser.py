"""The page of real spectra, as a browser runs it."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import popfit
from popfit.stores.chunks import open_array

pytestmark = pytest.mark.slow

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        complain = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        complain("no chromium on the PATH; install it with apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture(scope="module")
def report(small_run, tmp_path_factory, client):
    store = shutil.copytree(small_run, tmp_path_factory.mktemp("page") / "run.zarr")
    open_array(str(store), "log_z_mass", "r+")[:, 0] = [0.5, np.nan, -1.25, -0.25]
    popfit.report(store, scheduler=client)
    return store.with_name("run-report") / "report.html"


@pytest.fixture
def page(browser, report):
    """Whatever a test does, the page must raise no error or dialog, and ask for no other file."""
    page, problems, requests = browser.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def heading(page, name):
    return page.locator("#fits").get_by_role("button", name=name, exact=True)


def column(page, name):
    index = page.locator("#fits th").all_text_contents().index(name)
    return page.locator(f"#fits tr:visible td:nth-child({index + 1})").all_text_contents()


def test_a_click_sorts_numbers_as_numbers(page, hostile_name):
    ascending = ["b.txt", "c.txt", hostile_name, "a.txt"]
    heading(page, "S/N").click()
    assert column(page, "name") == ascending
    heading(page, "S/N").click()
    assert column(page, "name") == ascending[::-1]
    heading(page, "name").click()
    assert column(page, "name") == [hostile_name, "a.txt", "b.txt", "c.txt"]
    expect(page.locator("[aria-sort]")).to_have_text(["name"])


def test_the_keyboard_sorts_and_empty_cells_stay_last(page):
    for key, expected in (("Enter", ["-1.25", "-0.25", "0.50"]), ("Space", ["0.50", "-0.25", "-1.25"])):
        heading(page, "log Z (mass)").press(key)
        assert [cell.partition(" ")[0] for cell in column(page, "log Z (mass)")] == [*expected, ""]


def test_a_search_keeps_the_rows_with_every_word(page):
    for words, names in (("TGASPEX low_snr", ["b.txt"]), ("c.txt", ["c.txt"]), ("(.*", [])):
        page.get_by_label("Search").fill(words)
        assert column(page, "name") == names
        expect(page.locator("output")).to_have_text(f"{len(names)} of 4 rows")
    page.get_by_label("Search").fill("")
    assert len(column(page, "name")) == 4


def test_a_hostile_name_stays_text(page, hostile_name):
    page.get_by_label("Search").fill("<img")
    assert column(page, "name") == [hostile_name]
    expect(page.locator("h2", has_text=hostile_name)).to_have_count(1)
    expect(page.locator("img:not([src^='data:'])")).to_have_count(0)

"""One build of the whole book serves every test here, so each chapter runs once."""

import os
import shutil
from pathlib import Path

import pytest

import thimble_lib

QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


def unavailable(reason):
    (pytest.fail if os.environ.get("THIMBLE_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    out = tmp_path_factory.mktemp("book")
    return thimble_lib.build_book(out), out / "html"


@pytest.fixture(scope="session")
def html(request):
    """The built pages, or those of an earlier build named in THIMBLE_BOOK_HTML."""
    earlier = os.environ.get("THIMBLE_BOOK_HTML")
    folder = Path(earlier).resolve() if earlier else request.getfixturevalue("built")[1]
    if not (folder / "_static" / "widgets").is_dir():
        unavailable("the book was built without npm, so its sliders need a network")
    return folder


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which(os.environ.get("THIMBLE_BROWSER", "chromium"))
    if not program:
        unavailable("no browser: install chromium, or name one in THIMBLE_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET_BROWSER)

"""The report, in a real browser the size of a phone."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tests.conftest import skip_outside_ci
from tests.scores import PIECE, performance, write_midi

MARKUP = "<img src=x onerror=document.title=1>$sound"


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    skip_outside_ci(None if chromium and driver else "chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    quiet = [
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
    ]
    for flag in ["headless", f"user-data-dir={tmp_path / 'profile'}", *quiet] + ["no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    ):
        options.add_argument(f"--{flag}")
    options.add_experimental_option("mobileEmulation", {"deviceMetrics": {"width": 375, "height": 800, "touch": False}})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


def test_the_page_fits_a_phone_keeps_names_as_text_and_plays_from_a_click(browser, notewire, saved, tmp_path):
    take = saved(performance([*PIECE[:5], 68, *PIECE[6:13], None, *PIECE[14:]]), f"{MARKUP}.wav")
    notewire("review", take, "--score", write_midi(tmp_path / f"{MARKUP}.mid", PIECE, name=MARKUP), "-o", "out.html")
    browser.get((tmp_path / "out.html").as_uri())
    ask = browser.execute_script
    assert browser.find_element("tag name", "body").text.count(MARKUP) == 3 and not browser.find_elements(
        "tag name", "img"
    )
    assert ask("return document.documentElement.scrollWidth") <= 375
    assert (
        ask("return performance.getEntriesByType('resource').filter(entry => !entry.name.startsWith('data:')).length")
        == 0
    )
    assert [sign.text for sign in browser.find_elements("css selector", "#roll .sign")] == ["✕", "?"]
    WebDriverWait(browser, 20).until(lambda _: ask("return take.readyState") > 2)
    assert ask("return take.duration") == pytest.approx(13.4, abs=0.3)
    ask("take.addEventListener('seeking', () => window.sought ??= take.currentTime)")
    browser.find_element("css selector", "#roll .wrong").click()
    WebDriverWait(browser, 20).until(lambda _: ask("return !take.paused && window.sought"))
    assert ask("return window.sought") == pytest.approx(2.45, abs=0.2)
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]

"""The page at /browse, in headless Chromium. Screenshots are left in the test's temporary folder."""

import shutil
import subprocess
from io import BytesIO

import numpy as np
import pytest
import requests
from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.select import Select

from cloudstac.catalog import open_catalog
from cloudstac.scene import classes
from tests.support.command import read
from tests.support.environment import require
from tests.support.items import bare_item
from tests.support.servers import BIN, served, wait_for

MARKUP = "<img src=x onerror=\"document.title='run'\"><b>bold"
OFFLINE = ("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-background-networking")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    require(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium and its driver are not installed")
    folder = tmp_path_factory.mktemp("browse")
    subprocess.run([BIN / "cloudstac", "demo", "--output", folder], check=True, capture_output=True)
    marked = bare_item(MARKUP, "older", 95, "2001-01-01T00:00:00Z", **{"cloudstac:notes": [MARKUP]})
    marked["assets"]["cloud_mask"] = {"href": "javascript://%0Adocument.title='run'"}
    likely = {"cloudstac:cloud_cover_min": 70.4, "cloudstac:cloud_cover_max": 97.2, "cloudstac:fingerprint": "0"}
    marked["properties"] |= likely
    plain = (bare_item(f"plain-{number}", "older", 99, "2000-01-01T00:00:00Z") for number in range(50))
    open_catalog(str(folder / "catalog")).create(marked, *plain)
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1280,860", *OFFLINE):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with served(folder / "catalog") as url, webdriver.Chrome(options, service) as driver:
        yield driver, url


class Page:
    def __init__(self, driver, url):
        self.driver, self.url = driver, url
        driver.get(f"{url}/browse")
        self.cards(48)

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def set(self, selector, value):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"
        self.driver.execute_script(script, self[selector], value)

    def cards(self, count):
        def shown():
            found = self.driver.find_elements("css selector", ".card")
            return len(found) == count and [found]

        return wait_for(shown, f"{count} cards", seconds=20)[0]


@pytest.fixture
def page(browser, tmp_path):
    driver, url = browser
    yield Page(driver, url)
    driver.save_screenshot(tmp_path / "page.png")
    assert driver.get_log("browser") == []
    loaded = driver.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert all(name.startswith(url) for name in loaded)


def test_the_grid_shows_previews_with_both_covers_and_pages_on(page):
    newest = requests.get(f"{page.url}/search", timeout=10).json()["features"][0]["properties"]
    assert page[".card .covers"].text.split() == f"{newest['eo:cloud_cover']:.1f}% cloud provider 35.0%".split()
    wait_for(lambda: page[".card img"].get_property("naturalWidth") > 100, "the preview")
    page["#more"].click()
    page.cards(55)
    assert not page["#more"].is_displayed()


def test_the_filters_narrow_the_grid(page):
    page.set("#cover", 20)
    assert all(float(card.text.split("%")[0]) <= 20 for card in page.cards(2))
    page.set("#from", "2020-04-01")
    assert "GF1" in page.cards(1)[0].text
    page.set("#to", "2020-04-02")
    page.cards(0)
    assert page["#status"].text == "No item matches."
    for selector, value in {"#cover": 100, "#from": "", "#to": ""}.items():
        page.set(selector, value)
    page.cards(48)
    Select(page["#collection"]).select_by_value("landsat-c2-l1")
    assert all("LC08" in card.text for card in page.cards(2))


def test_an_item_opens_with_its_mask_fading_over_the_image(page):
    page.cards(48)[2].click()
    wait_for(lambda: page["#mask"].get_property("width"), "the layers")
    item = requests.get(page["#json-link"].get_property("href"), timeout=10).json()
    assert (item["id"], item["assets"]["cloud_mask"]["href"]) == (
        page["#title"].text,
        page["#cog-link"].get_property("href"),
    )
    assert page["#legend"].text.split() == ["cloud", "shadow", "snow", "water"]

    def painted(opacity):
        page.set("#fade", opacity)
        pixels = np.asarray(Image.open(BytesIO(page["#image"].screenshot_as_png)).convert("RGB"), int)
        return np.sum(np.abs(pixels - classes.COLOURS[classes.CLOUD]).max(axis=2) < 4) / min(pixels.shape[:2]) ** 2

    assert painted(0) == 0
    assert painted(100) == pytest.approx(np.mean(read(item["assets"]["cloud_mask"]["href"]) == classes.CLOUD), abs=0.04)
    page.set("#fade", 50)


def test_the_likely_range_is_drawn_to_scale(page):
    card, without = page.cards(48)[4:6]
    scale, likely, mark = (card.find_element("class name", name).rect for name in ("scale", "likely", "mark"))
    drawn = np.array([likely["x"], mark["x"] + mark["width"] / 2, likely["x"] + likely["width"]])
    assert 100 * (drawn - scale["x"]) / scale["width"] == pytest.approx([70.4, 95, 97.2], abs=1.5)
    assert "probably 70 to 98%" in card.get_property("textContent")
    assert without.find_elements("class name", "range") == []
    card.click()
    assert "70 to 98%" in page["#facts"].text


def test_text_from_items_stays_text(page):
    card = page.cards(48)[4]
    assert MARKUP in card.get_property("textContent")
    card.click()
    assert page["#title"].text == page["#notes"].text == MARKUP
    assert not page["#cog-link"].is_displayed()
    assert (page.driver.title, page.driver.find_elements("tag name", "b")) == ("cloudstac", [])

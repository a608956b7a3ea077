"""The page in headless Chromium: wide, narrow and printed."""

import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import tandemq as tq

ROOT = Path(__file__).parents[2]
NAMES = ["<script>document.title='run'</script>", '"><img src=x onerror=alert(1)>', "W" * 100, "港"]
AWKWARD = tq.Model(
    names=NAMES,
    currency="<b>",
    time_unit="{{ 7 * 7 }}",
    notes=["</ul><h1>note</h1>"],
    arrival_rate=9,
    service_rates=[8, 5, 4, 9],
    buffers=[2, 1, 1, 1],
    holding_costs=[60] * 4,
    routing=[[0.1, 0.5, 0.3, 0], [0, 0, 0, 1], [0.1, 0, 0, 0.8], [0.2, 0, 0, 0]],
    blocking="repeat",
    prices=range(400, 1200, 100),
    reservation_price={"distribution": "normal", "mean": 700, "std": 150},
)


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    )
    with sync_playwright() as driver:
        # No name resolves, so neither the page nor the browser can reach anything.
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        yield (chromium := driver.chromium.launch(executable_path=program, args=flags))
        chromium.close()


@pytest.fixture(scope="module", params=["terminal", "awkward"])
def report(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    is_awkward = request.param == "awkward"
    model = AWKWARD if is_awkward else tq.load_model(ROOT / "examples" / "terminal.toml")
    return tq.report(model, path, current_price=600, title="</title><i>"), path


@pytest.fixture(params=[1200, 700, 340])
def page(request, browser, report):
    tab, events = browser.new_page(viewport={"width": request.param, "height": 800}), []
    tab.on("request", lambda sent: events.append(sent.url))
    for kind in "console", "dialog", "pageerror":
        tab.on(kind, events.append)
    tab.goto(report[1].as_uri())
    yield tab
    tab.close()
    assert events == [report[1].as_uri()]


def test_it_opens_with_the_verdict_and_goes_on_in_order(page, report):
    assert f"{page.inner_text('h1')} {page.inner_text('.lead')}" == report[0].verdict
    assert page.locator(".lead").bounding_box()["y"] < 400
    parts = page.eval_on_selector_all("header, section", "parts => parts.map(part => part.id)")
    assert parts == ["verdict", "ways", "list", "line", "additions", "demand", "assumed"]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_nothing_is_wider_than_the_screen_or_its_box(page):
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    drawing = page.locator("svg").bounding_box()
    for text in page.locator("svg text").all():
        box = text.bounding_box()
        assert drawing["x"] - 1 <= box["x"] <= drawing["x"] + drawing["width"] - box["width"] + 1
    for station in page.locator(".station").all():
        assert (
            station.bounding_box()["width"] <= station.locator(".box").bounding_box()["width"] + 3
        )


def test_names_stay_text(page, report):
    model = report[0].model
    assert page.title() == "</title><i>"
    assert page.locator("script, b, i, img[src=x], h1").count() == 1
    shown = page.inner_text("main")
    assert all(text in shown for text in (*(model.names or ()), *(model.notes or ())))
    assert model.time_unit is None or model.time_unit in shown


def test_it_prints_on_a_few_sheets(browser, report):
    tab = browser.new_page()
    tab.goto(report[1].as_uri())
    assert 1 <= len(re.findall(rb"/Type /Page\b", tab.pdf(format="A4"))) <= 3
    tab.close()

"""The report, in headless Chromium."""

import shutil

import pytest
from matplotlib.colors import to_hex

import geospatreg as gsr
from tests.layers import voronoi, with_response

EVIL = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def analysis():
    areas = with_response(voronoi(60), gsr.weights.queen(voronoi(60)), rho=0.8)
    areas = areas.assign(name=[f"{EVIL} {i}" for i in range(60)]).rename(columns={"a": EVIL})
    areas.loc[7, EVIL], areas["picture"] = None, b"\x89PNG"
    return gsr.analyze(f"y ~ `{EVIL}`", areas, models=["ols", "lag"])


@pytest.fixture
def open_report(analysis, tmp_path):
    api, chromium = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if not chromium:
        pytest.skip("needs chromium")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    trouble, requests = [], []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        page = browser.new_context(offline=True).new_page()
        for event in ("pageerror", "dialog", "console"):
            page.on(event, lambda happening: trouble.append(happening))
        page.on("request", lambda request: requests.append(request.url))

        def opened():
            analysis.save(tmp_path / "out")
            page.goto((tmp_path / "out" / "report.html").rename(tmp_path / "alone.html").as_uri())
            return page

        yield opened
        browser.close()
    assert not trouble
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "alone.html").as_uri()
    ]


@pytest.mark.slow
def test_the_map_switches_zooms_and_names_areas(analysis, open_report):
    page = open_report()
    assert page.locator("h2").all_inner_texts()[:4] == [
        "Findings",
        "Effects across models",
        "Map",
        "Residuals of the lag model",
    ]
    worst = analysis.fits["lag"].resid.abs().idxmax()
    assert f"{EVIL} {worst} " in page.inner_text("#residuals tbody tr")
    assert EVIL in page.inner_text(".forest figcaption")
    assert EVIL in page.inner_text("h1")
    assert f"{EVIL} in 7" in page.inner_text(".warnings")
    for model, field in (
        ("lag", "std_resid"),
        ("ols", "std_resid"),
        ("ols", "fitted"),
        ("ols", "lisa_class"),
    ):
        page.select_option("#model", model)
        page.select_option("#field", field)
        fills = page.eval_on_selector_all(
            "#areas path", "all => all.map(p => p.getAttribute('fill'))"
        )
        assert fills == list(
            map(to_hex, analysis.fits[model].plot(field).collections[0].get_facecolors())
        )
    page.hover('#areas path[data-row="3"]')
    assert f"{EVIL} 3" in page.inner_text("#tip")
    assert f"{analysis.fits['ols'].resid[3]:.4g}" in page.inner_text("#tip")
    whole = page.get_attribute("#map", "viewBox")
    page.click("#zoom-in")
    assert float(page.get_attribute("#map", "viewBox").split()[2]) < float(whole.split()[2])
    page.click("#zoom-reset")
    assert page.get_attribute("#map", "viewBox") == whole
    assert page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)") == [True] * 6


@pytest.mark.slow
def test_a_large_map_becomes_images(open_report, monkeypatch):
    monkeypatch.setattr("geospatreg.report.page.MOST_AREAS", 10)
    page = open_report()
    assert page.locator("svg#map").count() == 0
    for model in ("ols", "lag"):
        page.select_option("#model", model)
        assert page.locator("img[data-model]:visible").get_attribute("data-model") == model


@pytest.mark.slow
def test_it_fits_a_phone_and_unfolds_for_paper(open_report):
    page = open_report()
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not page.is_visible("#models table")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.is_visible("#models table")

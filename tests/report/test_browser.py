"""The report in a real browser."""

import pytest
from playwright.sync_api import expect


def test_reports_open_offline_without_an_error_or_a_request(
    browser, occlusions, series, visits, stress, surface, flat
):
    tab, events = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True), []
    tab.on("console", lambda message: events.append(message.text))
    tab.on("pageerror", lambda error: events.append(str(error)))
    tab.on("dialog", lambda dialog: events.append(dialog.message))
    tab.on("request", lambda request: events.append(request.url))
    for study in (occlusions, series, visits, stress, surface, flat):
        events.clear()
        tab.goto(study.path.as_uri())
        assert [event for event in events if not event.startswith("data:")] == [study.path.as_uri()]

        tab.eval_on_selector_all("details", "all => all.forEach(fold => fold.open = true)")
        decoded = tab.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)")
        assert len(decoded) >= len(study.figures) > 0 and all(decoded)
        targets = "all => all.map(a => document.getElementById(a.hash.slice(1)) !== null)"
        assert set(tab.eval_on_selector_all("a", targets)) == {True}
        too_wide = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText)"
        assert tab.eval_on_selector_all("html, .scroll", too_wide) == []
    assert tab.pdf().startswith(b"%PDF")


@pytest.mark.parametrize("width", [1280, 700])
def test_the_summary_fits_a_screen_and_links_and_printing_open_the_folds(browser, series, width):
    tab = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    tab.goto(series.path.as_uri())
    shown = "all => all.filter(e => e.checkVisibility()).map(e => e.id)"
    assert tab.eval_on_selector_all("section", shown) == ["findings", "effects"]
    summary = tab.locator("#findings").bounding_box()
    assert width < 1280 or summary["y"] + summary["height"] <= 800

    tab.click("nav a[href='#recovery']")
    expect(tab.locator("#recovery > p")).to_be_in_viewport()
    expect(tab.locator("nav")).to_be_in_viewport()
    tab.goto("about:blank")
    tab.goto(f"{series.path.as_uri()}#patient-1")
    expect(tab.locator("#patient-1 > :first-child")).to_be_in_viewport()

    tab.emulate_media(media="print")
    assert tab.eval_on_selector_all("table, img", "all => all.every(e => e.checkVisibility())")

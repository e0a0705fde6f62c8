"""The Feeds page in a browser."""

from contextlib import closing

from playwright.sync_api import expect

from support.console import Site, accessibility_faults
from support.damage import overwrite, pages_of
from support.reporting import bed, report_beds, store_alert
from wardbeat.engine import Config
from wardbeat.engine.store import open_store


def test_it_shows_each_problem_of_the_feeds(site, visit, tmp_path):
    store_alert(site.store, "not_monitored", "medium", bed="2")
    store_alert(site.store, "not_monitored", "low", bed="3")
    store_alert(site.store, "clock_skew", "low", bed="4")
    stray = bed(place="<img src=x> 7", facility="North", source="telemetry", in_census=False)
    report_beds(site.store, "another", [bed(state="silent", in_census=True), stray])
    page = visit("/admin/feeds", site.token("admin"), size=(1280, 1100))

    problems = page.locator(".notice.warning")
    for words in (
        "Not monitored (not_monitored): 4W 2.",
        "4W 4. Set the monitor's clock",
        "All beds of source monitors are silent",
        "never named these monitors' beds: <img src=x> 7 at North",
    ):
        expect(problems.filter(has_text=words)).to_have_count(1)
    expect(problems.filter(has_text="4W 3")).to_have_count(0)
    rows = page.get_by_role("row")
    expect(rows.filter(has_text="4W 3")).to_contain_text("Deliberately")
    expect(rows.filter(has_text="7 at North")).to_contain_text("Never named")
    expect(rows.filter(has_text="mllp://")).to_contain_text("All beds silent")
    expect(page.locator("main")).not_to_contain_text("Secret")
    page.screenshot(path=tmp_path / "feeds.png", full_page=True)
    assert accessibility_faults(page) == []


def test_a_damaged_store_gives_a_clear_error(browser, tmp_path):
    with closing(open_store(Config.parse({}, tmp_path))) as store:
        path = store.path
    overwrite(path, *pages_of(path, "coverage"), *pages_of(path, "sqlite_autoindex_coverage_1"))
    with Site(tmp_path) as site:
        page = browser.open(site.url, "/admin/feeds", site.token("admin"))
        expect(page.locator("main")).to_contain_text("The store is damaged. Run wardbeat db check")
        page.context.close()

"""The admin's pages in a browser, held against what the command line then shows."""

import re

import pytest
from playwright.sync_api import expect

from support import ROOT, wait_for
from support.cli import listing, run
from support.console import Site, accessibility_faults
from support.ehr import Ehr, Reply, outcome
from support.wards import PATIENT_ENGINE, until_now
from wardbeat.adapters.console.pages import PAGES
from wardbeat.adapters.simulator.rhythms import sinus

MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def ehr():
    with Ehr() as ehr:
        ehr.always("POST /fhir", Reply(422, outcome("invalid", "Not today")))
        yield ehr


@pytest.fixture(scope="module")
def site(tmp_path_factory, ehr):
    """With a slow heart in one bed, a rejected message, and a dead letter."""
    sinks = {"ehr": {"type": "fhir", "url": ehr.url}}
    with Site(tmp_path_factory.mktemp("site"), sinks=sinks, analysis=PATIENT_ENGINE) as site:
        site.admin = site.token("admin", name="chief")
        run("wards", "add", "ICU", *site.options)
        site.send([*until_now(50, "4W", "1", MARKUP, rhythm=sinus(44)), MARKUP.encode()])
        wait_for(lambda: site.get("/api/outbox", site.admin, dead=True))
        yield site


def press(page, name):
    page.get_by_role("button", name=name).click()


def submit(page, name):
    page.get_by_role("dialog").get_by_role("button", name=name).click()


def changes(site, target):
    trail = listing("audit", "--actor", "chief", *site.options)[::-1]
    return [(each["action"], each["reason"]) for each in trail if each["target"] == target]


def test_every_page_is_accessible_and_fits_a_tablet(site, visit):
    """Those of one bed or one alert have tests of their own."""
    paths = [each.path.replace("{ward}", "4W") for each in PAGES]
    page = visit("/sign-in", site.admin, size=(768, 1024))
    for number, path in enumerate(["/sign-in", *(each for each in paths if "{" not in each)]):
        # The pages share their colours, so each scheme is judged on half of them.
        page.emulate_media(color_scheme="dark" if number % 2 else "light")
        page.goto(path)
        expect(page.locator("h1")).to_be_visible()
        expect(page.locator(".state:visible", has_text="Loading")).to_have_count(0)
        expect(page.locator("main img[src=x], .notice.error:visible")).to_have_text([])
        assert accessibility_faults(page) == [], path
        assert page.evaluate("document.documentElement.scrollWidth") <= 768, path


def test_a_stale_link_gives_a_browser_a_page_and_a_script_json(site, visit):
    page = visit("/api/sign-in?invitation=old")
    expect(page.locator("main")).to_contain_text("This link is not from this run")
    page.goto("/nowhere")
    expect(page.get_by_role("link", name="Go to your wards")).to_be_visible()
    assert [error[-18:] for error in page.errors] == ["401 (Unauthorized)", "of 404 (Not Found)"]
    page.errors.clear()
    assert site.call("GET", "/api/nowhere").json() == {"detail": "Not Found"}


def test_openapi_and_the_manual_describe_every_route(site):
    paths = site.get("/api/openapi.json", site.admin)["paths"]
    routes = {(method.upper(), path) for path in paths for method in paths[path]}
    manual = (ROOT / "docs" / "api.md").read_text("utf-8").replace("…", "/api/wards/{ward}")
    assert set(re.findall(r"^\| `([A-Z]+) (\S+)`", manual, re.MULTILINE)) == routes
    assert all(each["description"] for methods in paths.values() for each in methods.values())


def test_a_plugin_is_switched_off_and_a_life_critical_one_takes_a_reason(site, visit):
    page = visit("/admin/plugins", site.admin)
    for plugin in ("af", "vf_vt"):
        press(page, f"{plugin} on 4W: On")
        page.get_by_label("On: charts and alerts").uncheck()
        submit(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("To silence it, give a reason")
    page.get_by_label("Reason").fill("A drill")
    submit(page, "Save")
    expect(page.get_by_role("button", name="vf_vt on 4W: Off")).to_be_visible()
    plugins = site.get("/api/wards/4W", site.admin)["plugins"]
    assert [plugins[name]["enabled"] for name in ("af", "vf_vt", "pvc")] == [False, False, True]
    assert changes(site, "ward 4W") == [
        ("ward.add", None),
        ("plugin.disable", None),
        ("plugin.disable", "A drill"),
    ]
    page.goto("/wards/4W")
    expect(page.get_by_text("not watched for: ventricular fibrillation")).to_be_visible()


def test_a_settings_form_changes_only_what_was_filled_in(site, visit):
    page = visit("/admin/plugins", site.admin)
    press(page, "beat on ICU")
    live, trial = page.locator(".layer").all()
    live.get_by_text("Settings", exact=True).click()
    live.get_by_label("Threshold").fill("1")
    live.get_by_label("Remove baseline").select_option("yes")
    live.get_by_role("combobox", name="Extreme tachycardia").select_option("high")
    trial.get_by_label("Shadow").check()
    trial.get_by_text("Settings on trial").click()
    trial.get_by_label("Recovery (s)").fill("20")
    submit(page, "Save")
    expect(page.get_by_role("alert")).to_contain_text("threshold: Input should be less than 1")
    assert "400" in page.errors.pop()
    assert accessibility_faults(page) == []
    live.get_by_label("Threshold").fill("")
    submit(page, "Save")
    press(page, "beat on ICU: On + shadow")
    ward = site.get("/api/wards/ICU", site.admin)
    high = {"priorities": {"extreme_tachycardia": "high"}}
    assert ward["plugins"]["beat"]["settings"] == {"remove_baseline": True, **high}
    assert ward["shadow"]["beat"]["settings"] == {"recovery_s": 20}

    live.get_by_text("Settings", exact=True).click()
    live.get_by_label("Remove baseline").select_option("As usual: no")
    trial.get_by_label("Shadow").uncheck()
    submit(page, "Save")
    expect(page.get_by_role("button", name="beat on ICU: On", exact=True)).to_be_visible()
    ward = site.get("/api/wards/ICU", site.admin)
    assert (ward["plugins"]["beat"]["settings"], ward["shadow"]) == (high, {})


def test_a_clinician_overrides_a_limit_for_a_patient_of_their_own_ward(site, visit):
    token = site.token("clinician", "4W")
    page = visit("/wards/4W/care", token)
    press(page, "Add an override")
    page.get_by_role("combobox", name="Plugin").select_option("bradycardia")
    page.get_by_role("spinbutton", name="Bradycardia (/min) A mean").fill("42")
    page.get_by_label("Reason").fill("An athlete")
    submit(page, "Add override")
    expect(page.get_by_role("row", name=MARKUP)).to_contain_text("Bradycardia 42 /min")
    [override] = listing("overrides", "list", *site.options)
    assert (override["patient"], override["settings"]) == (MARKUP, {"bradycardia_per_min": 42})

    stranger = site.token("clinician", "ICU")
    assert site.get("/api/wards/ICU/overrides", stranger) == []
    path = f"/api/wards/ICU/overrides/{override['id']}"
    assert site.call("DELETE", path, stranger).status_code == 403
    press(page, "End override")
    expect(page.get_by_text("No patient has an override")).to_be_visible()


def test_dead_letters_are_retried_and_a_rejected_message_is_shown_as_text(site, ehr, visit):
    page = visit("/admin/outbox", site.admin)
    expect(page.get_by_role("row", name="Bradycardia").first).to_contain_text("422")
    ehr.always("POST /fhir", None)
    press(page, "Retry all")
    wait_for(lambda: ehr.resources("Flag"))

    page.goto("/admin/messages?failed")
    press(page, "View")
    expect(page.locator("pre")).to_have_text(MARKUP)


def test_a_user_is_added_given_a_token_and_removed(site, visit):
    page = visit("/admin/users", site.admin)
    press(page, "Add a user")
    page.get_by_label("Name", exact=True).fill("agency")
    submit(page, "Add user")
    expect(page.get_by_role("alert")).to_contain_text("Either name the user's wards")
    page.get_by_role("textbox", name="Wards").fill("icu")
    submit(page, "Add user")
    row = page.get_by_role("row", name="agency")
    press(row, "Token")
    submit(page, "Make token")
    token = page.locator("pre").inner_text()
    assert site.get("/api/me", token)["wards"] == ["ICU"]
    submit(page, "Close")

    theirs = visit("/wards/ICU", token)
    expect(theirs.locator("h1")).to_have_text("ICU")
    press(row, "Remove")
    submit(page, "Remove")
    expect(theirs.get_by_text("Your session has ended")).to_be_visible()
    theirs.errors[:] = [error for error in theirs.errors if "401" not in error]

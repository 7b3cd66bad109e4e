"""The web page, in real Chromium against a real server."""

import csv
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import pytest

try:
    from playwright.sync_api import expect, sync_playwright
except ImportError:
    sync_playwright = None

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
QUEUE = {"kind": "queue", "arrival_rate": 0.9, "service_rate": 1}
COIN = {"model": {"kind": "dtmc", "matrix": [[0.5, 0.5], [0.5, 0.5]]}, "measure": "n"}
JSON_IN_FORM = """[...document.querySelectorAll("#study :is(input, textarea)")]
    .some(control => /^[[{]/.test(control.value))"""
RELEASED_LINKS = [
    (
        "%7B%22bias_fraction%22%3A0.1%2C%22model%22%3A%7B%22kind%22%3A%22queue%22%2C%22arrival_ra"
        "te%22%3A0.8%2C%22service_rate%22%3A1%2C%22arrival_scv%22%3A2%7D%2C%22start%22%3A5%2C%22r"
        "eplications%22%3A4%2C%22precision%22%3A%7B%22relative%22%3A0.1%7D%7D"
    ),
    (
        "%7B%22model%22%3A%7B%22kind%22%3A%22network%22%2C%22stations%22%3A%5B%7B%22name%22%3A%22"
        "cut%22%2C%22service_rate%22%3A1%2C%22arrival_rate%22%3A0.6%7D%2C%7B%22name%22%3A%22paint"
        "%22%2C%22service_rate%22%3A0.5%2C%22servers%22%3A2%2C%22capacity%22%3A5%7D%5D%2C%22routi"
        "ng%22%3A%5B%5B0%2C1%5D%2C%5B0.1%2C0%5D%5D%7D%2C%22measure%22%3A%22sojourn_time%22%7D"
    ),
]
HOSTILE = '<img src=x> it\'s "$HOME" \\ é'


def mm1_length(load):
    """The run length for 5% at 95%, from the closed-form mean and asymptotic variance."""
    variance, mean = 2 * load * (1 + load) / (1 - load) ** 4, load / (1 - load)
    return variance * (1.959963984540054 / (0.05 * mean)) ** 2


@pytest.fixture(scope="module")
def browser():
    if sync_playwright is None or CHROMIUM is None:
        reason = f"{'chromium' if sync_playwright else 'playwright'} is not installed"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture(scope="module")
def server(browser):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PLANNER_")}
    process = subprocess.Popen(
        [sys.executable, "-m", "uvicorn", "api:app", f"--port={port}", "--log-level=warning"],
        cwd=Path(__file__).parents[2],
        env=environment | {"PLANNER_MAX_WORKERS": "1"},
    )
    try:
        deadline = time.monotonic() + 60
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert process.poll() is None, "the server stopped"
            assert time.monotonic() < deadline, "the server did not start"
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}/"
    finally:
        process.terminate()
        process.wait(30)


@pytest.fixture(scope="module")
def tab(browser, server):
    """One tab for all the tests, since opening one takes longer than most of them."""
    page, faults = browser.new_context(base_url=server).new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda r: r.url.startswith((server, "data:")) or faults.append(r.url))
    page.goto("/")
    expect(page.locator("#plan .understood")).to_contain_text("every 6 minutes")
    return page, faults


@pytest.fixture
def page(tab):
    page, faults = tab
    faults.clear()
    page.set_viewport_size({"width": 1280, "height": 720})
    yield page
    release_plans(page)
    assert not faults


def visit(page, study=None):
    """Follow a link within the open page. With no study, it shows the one that it starts with."""
    page.locator("main").wait_for()
    page.evaluate(
        """hash => {
            history.replaceState(null, "", "/" + hash);
            dispatchEvent(new Event("hashchange"));
        }""",
        "#study=" + quote(json.dumps(study)) if study else "",
    )


def release_plans(page):
    page.evaluate("for (const b of document.querySelectorAll('.busy .progress button')) b.click()")
    page.unroute_all(behavior="ignoreErrors")


def shared(page):
    return json.loads(unquote(page.evaluate("location.hash").partition("#study=")[2]))


def field(page, label):
    return page.get_by_label(label, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def file(name, text):
    return {"name": name, "mimeType": "text/plain", "buffer": text.encode()}


def group(page, name):
    return page.get_by_role("group", name=name, exact=True)


def pick(page, label, caption):
    page.get_by_role("combobox", name=label, exact=True).select_option(label=caption)


def fill(page, **texts):
    for label, text in texts.items():
        page.get_by_role("textbox", name=re.compile(f"^{label}")).fill(str(text))


def download(page, name):
    with page.expect_download() as started:
        press(page, name)
    return started.value.path().read_text()


def hold_plans(page):
    held = []
    page.route("**/v1/plan*", lambda route: held.append(route))
    return held


def test_plans_by_keyboard_and_marks_an_outdated_answer(page):
    visit(page, {"model": QUEUE})
    summary = page.locator("#plan .summary")
    expect(summary).to_contain_text("648,780")
    plot = page.locator("#plan img")
    expect(plot).to_have_attribute("alt", re.compile("648,780"))
    assert plot.evaluate("async image => (await image.decode(), image.naturalWidth)") > 0
    page.locator("h1").click()
    for _ in range(7):
        page.keyboard.press("Tab")
    expect(field(page, "Arrival rate")).to_be_focused()
    page.keyboard.type("0.5")
    expect(page.locator("#plan .status")).to_contain_text("Out of date")
    page.keyboard.press("Enter")
    expect(summary).to_contain_text(f"{mm1_length(0.5):,.0f}")
    expect(page.locator("#plan .status")).not_to_contain_text("Out of date")
    assert shared(page)["model"]["arrival_rate"] == 0.5


def test_builds_a_clinic_and_plans_a_service_level_in_days(page):
    hold_plans(page)
    visit(page)
    pick(page, "A kind of model", "Resources, classes and steps")
    for name in "Remove class 1", "Remove resource 2", "Remove resource 1", "Add class":
        press(page, name)
    fill(group(page, "Class 1"), Name="patient")
    fill(group(page, "Time between arrivals"), Mean=6)
    clinic = [("desk", 1, 3, 1), ("nurse", 3, 10, 5), ("doctor", 5, 23, 10)]
    for number, (name, servers, mean, sd) in enumerate(clinic, 1):
        press(page, "Add resource")
        fill(group(page, f"Resource {number}"), Name=name, Servers=servers)
        if number > 1:
            press(page, "Add step")
        step = group(page, f"Step {number}")
        pick(step, "Uses", name)
        pick(step, "Time taken", "Lognormal")
        fill(step, Mean=mean, Standard=sd)
        expect(step.get_by_role("img", name="lognormal")).to_be_visible()
    pick(page, "Measure", "A service level")
    pick(page, "Target", "80%")
    fill(page, Within=15)
    release_plans(page)
    press(page, "Plan the run")

    expect(page.locator("#plan .summary")).to_contain_text(re.compile(r"\d days \([\d,]+ minutes"))
    expect(page.locator("#plan .understood")).to_contain_text("6 minutes")
    expect(page.locator("#plan .target")).to_contain_text("your target of 80%")
    expect(page.locator(".loads .bottleneck")).to_have_text("doctor: 76.7%, the bottleneck")
    expect(page.locator(".lane .bottleneck")).to_contain_text("doctor")
    study = json.loads(download(page, "Save the study"))
    assert study["measure"] == "waiting_time <= 15"
    assert study["model"]["classes"]["patient"]["steps"] == [
        {"use": name, "time": f"lognormal({mean}, {sd})"} for name, _, mean, sd in clinic
    ]
    report = page.context.new_page()
    report.set_content(download(page, "Save a one-page report"))
    for words in "your target of 80%", "lognormal (mean 23, sd 10)", "pilot run":
        expect(report.locator("body")).to_contain_text(words)
    assert len(re.findall(rb"/Type /Page\b", report.pdf(format="A4"))) == 1
    report.close()
    fill(group(page, "Resource 3"), Servers=6)
    expect(page.locator(".bottleneck")).to_have_count(0)


def test_every_example_survives_the_form_and_fits_a_phone(page):
    hold_plans(page)
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page)
    kinds = {name: kind["example"] for name, kind in page.request.get("/v1/models").json().items()}
    kinds["birth_death"]["model"]["death"] = 1
    for name, study in (kinds | page.request.get("/v1/gallery").json()).items():
        if name in kinds:
            visit(page, study)
        else:
            page.select_option("#gallery", name)
        assert shared(page) == study
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        assert not re.search(r"`|\s--[a-z]", page.locator("#study").text_content()), name
        # The form has no editors for attributes, conditions and regimes, and shows them as written.
        is_dynamic = name in ("booked_clinic", "stroke_unit", "web_service")
        if study["model"]["kind"] == "system":
            assert page.evaluate(JSON_IN_FORM) == is_dynamic, name


def test_a_study_keeps_what_the_form_has_no_field_for(page):
    hold_plans(page)
    steps = [
        {"use": ["a", "a"], "time": "constant(1) + gamma(2, 1)", "hold": ["a"], "colour": "red"},
        {"use": "gone", "time": 5, "release": False, "next": {"cycle": ["a"], "odd": 1}},
        {"time": {"values": [1, 2], "bins": 3}, "next": {"shortest": ["a", "gone"]}},
    ]
    servers = {"period": 24, "values": [1, "max(n, 2)"]}
    model = {
        "kind": "system",
        "resources": {"a": {"servers": servers, "discipline": "edf", "preemptive": "yes"}},
        "classes": {"c": {"interarrival": "uniform(1, 2)", "population": 3, "steps": steps}},
    }
    measure = {"quantile": 0.42, "of": {"per_customer": "waiting_time", "class": ["c", "d"]}}
    study = {"model": model, "measure": measure, "precision": {"relative_width": 0.1}, "version": 1}
    visit(page, study)
    fill(page, Confidence="90%")
    study["precision"]["confidence"] = "90%"
    assert shared(page) == study


def test_links_made_with_the_first_release_open(page):
    hold_plans(page)
    visit(page, COIN)
    for link in RELEASED_LINKS:
        page.goto("/#study=" + link)
        study = json.loads(unquote(link))
        expect(page.locator("#kind")).to_have_value(study["model"]["kind"])
        fill(page, Confidence=0.9)
        study.setdefault("precision", {})["confidence"] = 0.9
        assert shared(page) == study


def test_routes_follow_a_renamed_resource(page):
    hold_plans(page)
    visit(page)
    pick(page, "A kind of model", "Resources, classes and steps")
    step = group(page, "Step 2")
    pick(step, "Then", "Goes by chance")
    pick(step, "To", "nurse")
    fill(step, Share="10%")
    fill(group(page, "Resource 1"), Name="")
    fill(group(page, "Resource 1"), Name="triage")
    pick(step, "Time taken", "Observed values")
    fill(step, Values="4, 7\n12")
    press(page, "Move up step 2")
    second, first = shared(page)["model"]["classes"]["patient"]["steps"]
    assert first["use"] == "triage"
    assert second == {"use": "doctor", "time": {"values": [4, 7, 12]}, "next": {"triage": "10%"}}
    fill(group(page, "Step 1"), Values="100,200")
    press(page, "Plan the run")
    expect(page.locator("#study .error:not(:empty)")).to_contain_text("one number or several")


def test_changing_the_kind_keeps_what_was_typed(page):
    hold_plans(page)
    visit(page)
    fill(group(page, "Service time"), Mean=20, Standard=10)
    fill(page, Servers=4, Relative="2%")
    queue = shared(page)
    pick(page, "A kind of model", "Network of queues")
    station = {"name": "server", "arrival_rate": "1/6", "service_rate": "1/20", "servers": 4}
    assert shared(page) == queue | {"model": {"kind": "network", "stations": [station]}}
    expect(page.locator("#carried")).to_contain_text("every time is exponential")
    fill(page, Servers=5)
    pick(page, "A kind of model", "Queue")
    queue["model"]["servers"] = 5
    assert shared(page) == queue
    pick(page, "A kind of model", "Birth and death")
    assert shared(page)["precision"] == {"relative": "2%"}
    pick(page, "A kind of model", "Queue")
    assert shared(page) == queue


def test_changing_back_to_fewer_stops_says_so(page):
    hold_plans(page)
    visit(page)
    fill(page, Servers=4)
    pick(page, "A kind of model", "Network of queues")
    press(page, "Add station")
    fill(group(page, "Station 2"), Name="b")
    pick(page, "A kind of model", "Queue")
    expect(page.locator("#carried")).to_contain_text("fewer stops")


def test_errors_stand_beside_their_fields(page):
    hold_plans(page)
    stations = [{"name": "a", "arrival_rate": 0.5, "service_rate": 1}]
    visit(page, {"model": {"kind": "network", "stations": stations}})
    press(page, "Add station")
    second = group(page, "Station 2")
    fill(second, Name="b")
    pick(second, "Service", "A rate")
    rate = field(second, "Service rate")
    rate.fill("-1")
    expect(page.locator("#study option[value=b_queue]")).to_be_attached()
    release_plans(page)
    press(page, "Plan the run")
    expect(rate).to_have_accessible_description(re.compile("than 0"))
    expect(rate).to_have_attribute("aria-invalid", "true")
    expect(rate).to_be_focused()
    press(page, "Remove station 2")
    press(page, "Add route")
    press(page, "Plan the run")
    expect(field(page, "From")).to_have_accessible_description(re.compile("Fill this in"))


def test_long_work_shows_progress_and_can_be_cancelled(page):
    held = hold_plans(page)
    progress = {"state": "running", "label": "running the pilot", "share": 0.25}
    page.route("**/v1/progress/*", lambda route: route.fulfill(json=progress))
    page.set_viewport_size({"width": 390, "height": 740})
    with page.expect_request("**/v1/progress/*") as asked:
        visit(page)
    assert held[0].request.url.endswith("&narrow=true&job=" + asked.value.url.rpartition("/")[2])
    expect(page.locator("#plan progress")).to_have_attribute("value", "0.25")
    expect(page.locator("#plan .progress")).to_contain_text("Running the pilot")
    with page.expect_event("requestfailed", lambda request: "/v1/plan" in request.url):
        press(page, "Cancel")
    expect(page.locator("#plan .status")).to_contain_text("Cancelled")
    expect(page.locator("#plan .status")).to_be_focused()


def test_a_late_reply_neither_overwrites_nor_looks_current(page):
    held = hold_plans(page)
    with page.expect_request("**/v1/plan*"):
        visit(page, {"model": QUEUE})
    for load in "0.5", "0.6":
        field(page, "Arrival rate").fill(load)
        if load == "0.5":
            with page.expect_request("**/v1/plan*"):
                press(page, "Plan the run")
    reply = {"warnings": ["Mind `this`."], "asymptotics": {}}
    held[1].fulfill(json=reply | {"summary": "newer"})
    expect(page.locator("#plan .status")).to_contain_text("Out of date")
    held[0].fulfill(json=reply | {"summary": "older"})
    page.wait_for_timeout(100)
    expect(page.locator("#plan .summary")).to_have_text("newer")
    expect(page.locator("#plan .warning")).to_have_text("Warning: Mind “this”.")


def test_sweep_gives_a_table_a_plot_and_safe_csv(page):
    hold_plans(page)
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, {"model": QUEUE})
    field(page, "Values").fill("0.7:1.1:0.2")
    press(page, "Sweep")
    expect(page.locator("#sweep table")).to_contain_text("648,780")
    expect(page.locator("#sweep table")).to_contain_text("overloaded")
    expect(page.locator("#sweep img")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    field(page, "Values").fill("0.5, =1+1")
    press(page, "Sweep")
    expect(page.locator("#sweep table")).to_contain_text("=1+1")
    with page.expect_download() as started:
        page.get_by_role("link", name="Download as CSV").click()
    good, bad = csv.DictReader(started.value.path().read_text("utf-8-sig").splitlines())
    assert float(good["run_length"]) == pytest.approx(mm1_length(0.5))
    assert float(good["asymptotic_bias"]) == pytest.approx(-4)
    assert bad["arrival_rate"] == "'=1+1"


def test_sweeps_the_rate_of_a_transition(page):
    hold_plans(page)
    transitions = [["up", "down", 1], ["down", "up", 1]]
    visit(page, {"model": {"kind": "ctmc", "transitions": transitions}, "measure": "down"})
    field(page, "Field to vary").select_option(label="From down to up")
    field(page, "Values").fill("3, 9")
    press(page, "Sweep")
    expect(page.locator("#sweep td[data-label=Mean]")).to_have_text(["0.25", "0.1"])


def test_sweeps_the_mean_of_a_time(page):
    hold_plans(page)
    model = {"kind": "queue", "interarrival": "exponential(10)", "service": "exponential(1)"}
    visit(page, {"model": model})
    pick(page, "Field to vary", "Service: Mean")
    field(page, "Values").fill("5, 8")
    press(page, "Sweep")
    expect(page.locator("#sweep td[data-label=Mean]")).to_have_text(["1", "4"])


def test_validate_is_busy_then_gives_a_verdict(page):
    hold_plans(page)

    def seeded(route):
        route.continue_(post_data=route.request.post_data_json | {"seed": 1})

    page.route("**/v1/validate*", seeded)
    visit(page, COIN)
    press(page, "Validate")
    expect(page.locator("#validate .status")).to_have_text("Simulating…")
    expect(page.locator("#validate .verdict")).to_have_text("Agrees")
    expect(page.locator("#validate tbody tr").first.locator("td").nth(1)).to_have_text("0.5")


def test_checks_an_output_file_once_a_column_is_chosen(page):
    hold_plans(page)
    tosses = np.random.default_rng(1).integers(2, size=(20_000, 2))
    text = "heads,double\n" + "".join(f"{a},{2 * b}\n" for a, b in tosses)
    visit(page, COIN)
    field(page, "Output file").set_input_files(file("run.csv", text))
    expect(page.locator("#check .error:not(:empty)")).to_contain_text("double")
    for column, verdict in ("heads", "Agrees"), ("double", "Disagrees"):
        pick(page, "Column", column)
        press(page, "Check the output")
        expect(page.locator("#check .verdict")).to_have_text(verdict)


def test_analyses_output_without_a_model_and_by_group(page):
    hold_plans(page)
    arms = zip(
        ("old", "new"), np.random.default_rng(2).normal([[5], [3]], size=(2, 2000)), strict=True
    )
    rows = (f"{arm},{k // 200},{wait}\n" for arm, waits in arms for k, wait in enumerate(waits))
    text = "arm,run,wait\n" + "".join(rows)
    visit(page)
    field(page, "Output file").set_input_files(file("run.csv", text))
    pick(page, "Column", "wait")
    pick(page, "Compare by", "arm")
    pick(page, "Replication column", "run")
    press(page, "Check the output")
    difference = page.locator("#check td[data-label=Difference]")
    assert abs(float(difference.text_content())) == pytest.approx(2, abs=0.15)
    expect(page.locator("#check img")).to_be_visible()
    pick(page, "Compare by", "None")
    field(page, "Compare it with the system in the form").uncheck()
    page.locator("#check details").evaluate("details => details.open = true")
    fill(page, Keep="arm=new")
    press(page, "Check the output")
    assert float(page.locator("#check dd").first.text_content()) == pytest.approx(3, abs=0.1)
    expect(page.locator("#check .verdict")).to_have_count(0)
    fill(page, Keep="")
    field(page, "Compare it with the system in the form").check()


def test_a_dropped_study_fills_the_form(page):
    hold_plans(page)
    visit(page, COIN)
    release_plans(page)
    page.get_by_text("Or a study or model in a file").click()
    transfer = page.evaluate_handle(
        "s => { const t = new DataTransfer(); t.items.add(new File([s], 'a.toml')); return t }",
        '[model]\nkind = "known"\nmean = 1\nasymptotic_variance = 24\n',
    )
    page.dispatch_event("#import", "drop", {"dataTransfer": transfer})
    expect(page.locator("#plan .summary")).to_contain_text(f"{mm1_length(0.5):,.0f}")
    expect(page.locator("#kind")).to_have_value("known")
    page.get_by_text("Or a study or model in a file").click()


def test_text_stays_text_in_the_page_and_the_code(page, capsys):
    study = {"description": HOSTILE, "notes": [HOSTILE], "model": QUEUE}
    visit(page, study)
    expect(page.locator("#plan .warning")).to_contain_text(HOSTILE)
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert json.loads(shlex.split(page.locator("#curl").text_content())[-1]) == study
    names = {}
    exec(page.locator("#python").text_content(), names)
    assert names["study"] == study
    assert "648,780" in capsys.readouterr().out


def test_failures_get_a_plain_sentence(page):
    hold_plans(page)
    page.goto("/#study=%7B%22model")
    expect(page.locator("#notice")).to_contain_text("could not be read")
    for status, words in (413, "too large"), (503, "busy"), (None, "could not be reached"):
        page.route(
            "**/v1/plan*",
            lambda route, _, status=status: (
                route.fulfill(status=status) if status else route.abort()
            ),
        )
        press(page, "Plan the run")
        expect(page.locator("#plan .problems")).to_contain_text(words)


def test_asks_for_the_key_and_keeps_it_out_of_the_address(page):
    def guard(route):
        if route.request.headers.get("authorization") == "Bearer sesame":
            route.continue_()
        else:
            route.fulfill(status=401)

    page.route("**/v1/**", guard)
    page.goto("/?afresh#study=" + quote(json.dumps({"model": QUEUE})))
    field(page, "API key").fill("wrong")
    press(page, "Use this key")
    expect(page.locator("#key-note")).to_contain_text("not accepted")
    field(page, "API key").fill("sesame")
    press(page, "Use this key")
    expect(page.locator("#plan .summary")).to_contain_text("648,780")
    expect(page.locator("#curl")).to_contain_text("$PLANNER_API_KEY")
    assert "sesame" not in page.url + page.content()

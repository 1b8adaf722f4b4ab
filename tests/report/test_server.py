import re
import socket
import sqlite3
import sys
import threading
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

import pymeasure_omega as omega
from pymeasure_omega.analysis import AnalysisOptions, RunWatcher
from pymeasure_omega.report.server._live_data import LiveRun
from pymeasure_omega.report.server._query import parse_query
from tests.support.command import fails, succeeds, wait_for
from tests.support.pages import MARKUP, fetch, white_fm
from tests.support.tolerance import approx


def drawn(tab):
    return tab.model("stability points", "m.data.y")


def test_the_page_follows_a_recording_by_another_process(tab, add_run, omega_process):
    add_run(MARKUP, white_fm(500))
    server = omega_process("serve", "--port", 0)
    recorder = omega_process("record", "simulated", "--name", "bench", "--duration", "10min")
    address = server.stdout.readline().strip()
    assert address.startswith("http://127.0.0.1:")

    tab.page.goto(address)
    row = tab.page.locator("tr", has_text="bench").filter(has_text=re.compile(r"\d s ago"))
    assert "recording" in row.inner_text()
    assert tab.text("a[href='view?run=1']") == MARKUP
    tab.open(address + row.get_by_role("link").get_attribute("href"))
    first = wait_for(lambda: drawn(tab))
    wait_for(lambda: drawn(tab) != first)
    assert re.search(r"Last block: .* ago", tab.text("#activity"))

    tab.page.select_option("#choices", value="1")
    tab.page.wait_for_selector(".comparison")
    assert tab.page.url.endswith("view?run=2&run=1")
    labels = {"bench: PDEV", f"{MARKUP}: PDEV"}
    wait_for(lambda: set(tab.model("stability points", "m.data.label")) == labels)
    assert tab.text("#heading-1 h2") == MARKUP
    assert tab.page.locator("main img").count() == 0
    assert tab.complaints == []

    recorder.terminate()
    server.terminate()
    tab.page.wait_for_selector("#lost")
    assert "Traceback" not in server.communicate()[1]
    assert server.returncode == 0 or sys.platform == "win32"


def test_zooming_fetches_finer_data_and_recomputes(tab, add_run, url):
    run = add_run("clock", white_fm(100_000))
    whole = approx(list(omega.pdev(run).dev), rel=1e-6, abs=0)
    with closing(sqlite3.connect("omega.db")) as watcher:
        version = watcher.execute("PRAGMA data_version").fetchone()
        tab.open(f"{url}view?run=clock")
        wait_for(lambda: drawn(tab) == whole)

        def times():
            return tab.model("phase-0 0", "[...m.data.time]")

        coarse = times()
        tab.zoom("phase-0", 40_000, 42_000)
        tab.page.wait_for_selector(".facts strong")
        shared = tab.page.url
        start, end = map(float, re.search(r"from=(.*)s&to=(.*)s", shared).groups())
        assert (start, end) == approx((40_000, 42_000), abs=300)
        part = approx(list(omega.pdev(run, start=start, end=end).dev), rel=1e-6, abs=0)
        wait_for(lambda: drawn(tab) == part)
        wait_for(lambda: start <= min(times()) < max(times()) <= end)
        assert len(times()) > 10 * sum(start <= time <= end for time in coarse)

        tab.open(shared)
        wait_for(lambda: drawn(tab) == part)
        tab.page.click("text=Whole run")
        wait_for(lambda: drawn(tab) == whole)
        tab.page.click("[data-switch=adev]")
        assert tab.page.url == f"{url}view?run=clock&show=pdev,adev"
        assert watcher.execute("PRAGMA data_version").fetchone() == version
    assert tab.complaints == []


def test_the_list_overlays_runs_and_a_page_waits_for_data(tab, store, url):
    tab.page.goto(url)
    assert "no run yet" in tab.text()
    growing, doomed = store.create_run("growing", 1), store.create_run("doomed", 1)
    doomed.finish()
    for run in (growing, doomed):
        tab.page.check(f"[name=run][value='{run.id}']")
    tab.page.click("text=Overlay the selected runs")
    tab.page.wait_for_selector(".notice:has-text('growing:')")
    growing.append(omega.accumulate(white_fm(100), tau0=1, block_size=1))
    succeeds("delete", "doomed", "--yes")
    tab.page.wait_for_selector(".notice:has-text('deleted')")
    wait_for(lambda: drawn(tab))
    assert tab.complaints == []


def test_a_slow_analysis_does_not_hold_up_the_server(tab, add_run, url, monkeypatch):
    add_run("clock", white_fm(100))
    began, release = threading.Event(), threading.Event()

    def crash(*_arguments, **_keywords):
        began.set()
        release.wait(120)
        raise MemoryError

    monkeypatch.setattr(RunWatcher, "refresh", crash)
    tab.open(f"{url}view?run=1")
    assert began.wait(60)
    assert "clock" in fetch(url)[1]
    release.set()
    tab.page.wait_for_selector("text=The analysis failed")


def test_a_run_is_analysed_again_only_if_the_result_could_differ(store):
    run = store.create_run("clock", 1)
    blocks = omega.accumulate(white_fm(100), tau0=1, block_size=1)
    run.append(blocks)

    def refresh(live_run, **window):
        return live_run.refresh(AnalysisOptions(**window), lambda _done: None)

    whole, past, beyond = (LiveRun(store, "1") for _ in range(3))
    before = refresh(whole), refresh(past, end=50), refresh(beyond, end=150)
    assert refresh(whole) is before[0]
    run.append(blocks)
    assert refresh(whole).traces.end == 200
    assert refresh(past, end=50).result.curves is before[1].result.curves
    assert refresh(past, end=50).run.blocks == 200
    assert refresh(beyond, end=150).traces.end == 150
    run.annotate("Door opened")
    assert refresh(whole).result.events[-1].text == "Door opened"


def test_each_run_has_its_own_window():
    query = parse_query(
        {"run": ["1", "b"], "from": ["1h"], "to": ["", "2h"], "remove-drift": ["1"]}
    )
    assert query.options == [
        AnalysisOptions(start="1h", end=end, remove_drift=True) for end in (None, "2h")
    ]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("", "No run was chosen"),
        ("run=1&confidence=68", "between 0 and 1"),
        ("run=1&form=2h", "unknown key"),
        ("run=1&to=1&to=2", "once for each run"),
        ("run=1&remove-drift=%3Cb%3E", "&lt;b&gt;"),
    ],
)
def test_a_bad_address_gets_an_explanation(url, query, message):
    assert message in fetch(f"{url}view?{query}")[1]


def test_links_are_relative_for_the_sake_of_proxies(add_run, url):
    add_run("clock", white_fm(100))
    pages = fetch(url)[1] + fetch(f"{url}view?run=1")[1]
    links = set(re.findall(r'(?:href|src|action)="(?!data:)([^"]*)"', pages))
    assert links == {"./", "view", "view?run=1", "static/js/bokeh.min.js"}


def test_the_list_opens_lambda_readings_with_mdev(add_run, url):
    add_run("plain", white_fm(10))
    add_run("averaged", white_fm(10), settings={"kind": "frequency", "weighting": "lambda"})
    links = re.findall(r'href="(view[^"]*)"', fetch(url)[1])
    assert sorted(links) == ["view?run=1", "view?run=2&amp;show=mdev"]


def test_only_known_names_and_origins_are_served(url):
    assert fetch(url, Host="localhost:8000")[0] == 200  # through a tunnel
    assert fetch(url, Host="LAB.example", Origin="https://lab.example")[0] == 200
    assert fetch(url, Origin="https://lab.example")[0] == 200  # a proxy that rewrites Host
    status, page = fetch(url, Host="other.example")
    assert status == 403
    assert "--allow-host other.example" in page
    assert fetch(f"{url}view/ws", Origin="https://other.example")[0] == 403


@pytest.mark.parametrize(
    ("flags", "host", "warns"),
    [
        ([], "127.0.0.1", False),
        (["--host", "::1"], "::1", False),
        (["--host", "0.0.0.0"], "0.0.0.0", True),
    ],
)
def test_a_host_beyond_loopback_gets_a_warning(store, monkeypatch, flags, host, warns):
    hosts = []  # Nothing is bound here.
    monkeypatch.setattr("pymeasure_omega.cli._serve.serve", lambda *given: hosts.append(given[3]))
    assert ("no login" in succeeds("serve", *flags).stderr) == warns
    assert hosts == [host]


def test_a_taken_port_is_named(store):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in fails("serve", "--port", taken.getsockname()[1])


def test_no_database_is_created():
    assert "no database" in fails("serve", "--port", 0)
    assert not list(Path().iterdir())


def test_blocks_that_come_during_an_analysis_are_analysed_next(store):
    blocks = omega.accumulate(white_fm(300), tau0=1)
    run = store.create_run("clock", 1)
    run.append(blocks[:200])

    def finish_meanwhile(_done):
        if run.status == "recording":
            run.append(blocks[200:])
            run.finish()

    live_run = LiveRun(store, "clock")
    early = live_run.refresh(AnalysisOptions(), finish_meanwhile)
    assert early.traces.end == early.run.blocks == 200
    assert live_run.refresh(AnalysisOptions(), finish_meanwhile).traces.end == 300


def test_a_visitor_is_not_told_where_the_database_is(store):
    problem = LiveRun(store, "nope").refresh(AnalysisOptions(), print).problem
    assert "no such run" in problem
    assert "omega.db" not in problem


def test_a_visitor_is_not_told_the_path_of_a_damaged_database(add_run):
    add_run("clock", white_fm(100))
    with closing(sqlite3.connect("omega.db")) as connection:
        connection.execute("ALTER TABLE runs RENAME TO lost")
    with omega.Store(read_only=True) as reader:
        problem = LiveRun(reader, "clock").refresh(AnalysisOptions(), print).problem
    assert "cannot be read" in problem
    assert "omega.db" not in problem


def test_a_page_outlasts_an_outage_of_postgresql(postgres, postgres_url):
    with omega.Store(postgres_url) as writer:
        run = writer.create_run("clock", 1)
        run.append(omega.accumulate(white_fm(100), tau0=1))
        run.finish()
    with omega.Store(postgres_url, read_only=True) as reader:
        refresh = partial(LiveRun(reader, "clock").refresh, AnalysisOptions(), lambda _done: None)
        assert refresh().result
        postgres.stop()
        problem = refresh().problem
        postgres.start()
        assert "offline" in problem
        assert "127.0.0.1" not in problem
        assert wait_for(lambda: refresh().result).run.blocks == 100

"""The live page and the report, in a real browser."""

import math
import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.client import HTTPConnection
from queue import SimpleQueue
from threading import Event
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import hil
from hil.cli.watching import Watch
from hil.devices.devices import Devices
from hil.views.live import LivePage
from radiotrack.errors import DeviceError
from radiotrack.rig import Rig
from radiotrack.track import Truth
from radiotrack.tracker.alert import Alert

NAME = "<img src onerror $x_$ & _"
expect.set_options(timeout=30_000)
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


@pytest.fixture(scope="module")
def shared_tab():
    """One for all the tests, since the first page in a tab takes seconds longer to load."""
    if not (program := shutil.which("chromium")):
        assert os.environ.get("RADIOTRACK_REQUIRE_CHROMIUM") != "1", "chromium is missing"
        pytest.skip("needs a browser: install the package chromium")
    flags = ["--no-first-run", *(f"--disable-{each}" for each in QUIET)]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=flags).new_page()


@pytest.fixture(scope="module")
def watched(tmp_path_factory, paired_bench):
    """A run with a hostile name, a blockage and clipping, while one client says nothing at all."""
    tables = hil.load_scenario(paired_bench).model_dump(mode="json")
    changes = {
        "movers": {NAME: tables["rig"]["movers"]["cart"]},
        "world.movers": {NAME: tables["world"]["movers"]["cart"]},
        "radios.rx.mover": NAME,
        "world.blockages.0.start_s": 2.6,
        "world.interference": {"probability": 0.02, "power_dbm": -30},
    }
    scenario = hil.load_scenario(paired_bench, changes)
    path = tmp_path_factory.mktemp("page") / "<b>.h5"
    with (
        LivePage(scenario.rig) as live,
        socket.create_connection(("127.0.0.1", urlsplit(live.url).port)),
    ):
        hil.run(
            scenario, epochs=22, record=path, observers=[live], wiring=hil.Wiring(in_process=True)
        )
        live.finish()
        yield live, path


@pytest.fixture
def page(shared_tab):
    """Left blank afterwards, since an open page goes on drawing and polling."""
    yield shared_tab
    shared_tab.goto("about:blank")


def charts(page):
    return page.locator("section > .js-plotly-plot:visible").evaluate_all("e => e.map(e => e.id)")


def visit(page, url):
    """Gives a list that fills with the page's errors, and with what it asks of other places."""
    seen = []
    page.on("pageerror", seen.append)
    page.on("request", lambda e: e.url.startswith((url, "data:")) or seen.append(e.url))
    page.goto(url)
    return seen


def test_the_live_page_plays_pauses_seeks_and_warns(page, watched):
    live, _ = watched
    trouble = visit(page, live.url)
    expect(page.locator("#state")).to_have_text("ended after 22 epochs")
    expect(page.locator("#status")).to_contain_text("epoch 21")
    expect(page.locator("#warnings")).to_contain_text(f"{NAME}: track lost")
    page.click("#pause")
    page.fill("#seek", "14")
    expect(page.locator("#status")).to_have_text("epoch 14, 2.31 s")
    expect(page.locator("#fixes td").first).to_contain_text(NAME)
    expect(page.locator("#room .legendtext").first).to_have_text(NAME)
    assert {"tx[0]", "tx[1]"} <= set(page.locator("#room .textpoint").all_text_contents())
    page.wait_for_timeout(400)
    expect(page.locator("#status")).to_contain_text("epoch 14")
    assert page.locator("#surfaces .hm image").count() == 4
    rows = live.answer("/rows", 0)["rows"]
    page.fill("#seek", str(next(row["epoch"] for row in rows if "rx: clipping" in row["warnings"])))
    expect(page.locator("#warnings")).to_contain_text("rx: clipping")
    assert page.locator("img").count() == 0
    assert not trouble


def test_the_report_stands_alone_and_keeps_names_as_text(page, watched):
    trouble = visit(page, hil.report(watched[1]).as_uri())
    assert page.inner_text("h1") == "<b>.h5"
    assert {"room", "distance", "axes", "nis", "levels"} <= set(charts(page))
    assert page.locator("#surfaces .hm image").count() == 12
    expect(page.locator("#room .legendtext").first).to_have_text(NAME)
    assert page.locator("img").count() == 0
    assert not trouble


@pytest.fixture(scope="module")
def doubted(tmp_path_factory):
    """Ranges with no IQ, of which one reads 2 m long from 1 s on, and all are wild from 2 s on."""
    anchors = {NAME: (0, 0, 1), "b": (6, 0, 1), "c": (6, 5, 1), "d": (0, 5, 1)}
    radios = {n: {"role": "transmit", "antennas": [{"position_m": p}]} for n, p in anchors.items()}
    floor = {"region": {"min_m": [0, 0, 1], "max_m": [6, 5, 1]}}
    rig = Rig.model_validate(
        {
            "radios": radios | {"tag": {"role": "receive", "mover": "cart"}},
            "movers": {"cart": floor},
        }
    )
    rows = [
        f"{k / 10},{name},{math.dist((2 + k / 20, 3, 1), at) + 2 * (name == NAME and k >= 10)}\n"
        for k in range(20)
        for name, at in anchors.items()
    ]
    rows += [f"{k / 10},{name},30\n" for k in range(20, 24) for name in anchors]
    data = tmp_path_factory.mktemp("table") / "ranges.csv"
    data.write_text("time_s,transmitter,range_m\n" + "".join(rows))
    steps = []
    with LivePage(rig, alerts=[Alert("clocks", "tag", "of the rig itself")]) as live:
        result = hil.track(rig, data, observers=[live, lambda step, _: steps.append(step)])
        live.finish()
        yield live, result, data, steps


def test_the_live_page_marks_what_is_not_trusted_and_needs_no_iq(page, doubted):
    trouble = visit(page, doubted[0].url)
    expect(page.locator("#state")).to_have_text("ended after 24 epochs")
    page.click("#latest")
    expect(page.locator("#status")).to_contain_text("epoch 23")
    expect(page.locator("#warnings")).to_have_text("cart: not trusted")
    expect(page.locator("#alerts .standing")).to_contain_text(
        ["of the rig itself", f"{NAME} → tag"]
    )
    expect(page.locator("#levels")).to_be_hidden()
    page.click("#pause")
    page.fill("#seek", "5")
    expect(page.locator("#warnings")).to_be_empty()
    expect(page.locator("#alerts li")).to_have_count(1)
    assert page.locator("img").count() == 0
    assert not trouble


def test_the_report_of_a_result_says_when_and_why_it_is_not_trusted(page, doubted):
    _, result, data, _ = doubted
    assert result.nis[f"{NAME} → tag"][10] > 50 > result.nis["b → tag"][10]
    first_s = result.track.time_s[2:][~result.track.trusted[2:, 0]][0]
    assert 2 <= first_s < 2.3
    trusted = result.track.trusted & (result.track.time_s > 0.1)[:, None]
    result = replace(result, track=replace(result.track, trusted=trusted))
    trouble = visit(page, hil.report(result, data.with_suffix(".html")).as_uri())
    stretches = f"Not trusted: 0.00 to 0.10 s, {first_s:.2f} to 2.30 s."
    expect(page.locator("#doubted")).to_have_text(stretches)
    expect(page.locator("#alerts li").first).to_contain_text(f"contradicted · since {first_s:.2f}")
    expect(page.locator("#alerts li").nth(1)).to_contain_text(f"{NAME} → tag")
    expect(page.locator("#nis .legendtext").first).to_contain_text(f"{NAME} → tag")
    expect(page.locator("#fixes .doubt")).to_have_text(f"not trusted since {first_s:.2f} s")
    assert charts(page) == ["room", "close", "distance", "axes", "nis"]
    assert not trouble


def test_the_report_puts_the_standing_cause_first(page, doubted, tmp_path):
    warnings = (
        Alert("out_of_tolerance", "b", "b is off", spans_s=((0.3, 0.5),)),
        Alert("unused", "c", "c is not used", distrusts=False),
        Alert("rejected", "d → tag", "d is rejected", spans_s=((0.1, 0.2), (0.7, None))),
        Alert("out_of_tolerance", "d", "d is off", spans_s=((1.5, None),)),
    )
    report = hil.report(replace(doubted[1], warnings=warnings), tmp_path / "r.html")
    trouble = visit(page, report.as_uri())
    assert page.locator("#alerts li").all_inner_texts() == [
        "out_of_tolerance · since 1.50 s d is off",
        "rejected · since 0.70 s, first raised at 0.10 s d is rejected",
        "unused · whole run c is not used",
        "out_of_tolerance · withdrawn at 0.50 s, first raised at 0.30 s b is off",
    ]
    assert not trouble


def test_the_page_outlasts_a_lost_connection_and_a_reload_and_ends_on_the_result(page, doubted):
    _, result, _, steps = doubted
    with LivePage(result.rig) as live:
        for step in steps[:5]:
            live(step, None)
        trouble = visit(page, live.url)
        state, status = page.locator("#state"), page.locator("#status")
        expect(status).to_contain_text("epoch 4,")
        page.locator("#room .nsewdrag").drag_to(
            page.locator("#room .nsewdrag"),
            source_position={"x": 40, "y": 40},
            target_position={"x": 140, "y": 140},
            force=True,
        )
        zoom = "document.getElementById('room').layout.xaxis.range"
        zoomed = page.evaluate(zoom)
        assert zoomed[1] - zoomed[0] < 4

        page.route("**/rows?*", lambda route: route.abort())
        expect(state).to_have_text("reconnecting: no answer since epoch 4")
        for step in steps[5:8]:
            live(step, None)
        page.unroute("**/rows?*")
        expect(state).to_have_text("running")
        expect(status).to_contain_text("epoch 7,")
        assert page.evaluate(zoom) == pytest.approx(zoomed, abs=0.1)

        for step in steps[8:]:
            live(step, None)
        page.reload()
        expect(status).not_to_contain_text("waiting")
        assert status.inner_text() == "epoch 23, 2.30 s"
        assert (state.inner_text(), page.get_attribute("#seek", "max")) == ("running", "23")

        moved = replace(result.track, position_m=np.full_like(result.track.position_m, 2.0))
        place = moved.position_m + np.array([0.3, 0.4, 0]), moved.velocity_mps
        unknown = moved.position_m[..., 0] * np.nan
        truth = Truth(moved.movers, moved.time_s, *place, moved.quaternion_xyzw, unknown)
        last = Alert("no_fix", "cart", "known only at the end")
        live.finish(replace(result, track=moved, truth=truth, warnings=(last,)))
        expect(state).to_have_text("ended after 24 epochs")
        expect(page.locator("#fixes td")).to_contain_text(["2.00, 2.00, 2.00", "50.0 cm"])
        expect(page.locator("#alerts li")).to_contain_text(["known only at the end"])
        expect(page.locator("#summary")).to_contain_text("position RMSE50.0 cm")
    assert not trouble


def test_the_page_says_that_a_device_failed(page, monkeypatch):
    execute, left, is_open = Devices.execute, iter(range(2)), Event()

    def failing(*arguments):
        if next(left, None) is None:
            is_open.wait(30)
            raise DeviceError("radio rx does not answer")
        return execute(*arguments)

    def run():
        with serving, watch.observers(9) as observers:
            urls.put(watch._pages[0].url)
            hil.run("bench", epochs=9, observers=observers, wiring=hil.Wiring(in_process=True))

    monkeypatch.setattr(Devices, "execute", failing)
    watch, urls = Watch(), SimpleQueue()
    serving = watch.serving(hil.load_scenario("bench").rig, linger=False)
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(run)
        trouble = visit(page, urls.get(timeout=30))
        expect(page.locator("#state")).to_have_text("running")
        is_open.set()
        expect(page.locator("#state")).to_have_text(
            "failed after 2 epochs: radio rx does not answer"
        )
        assert isinstance(job.exception(), DeviceError)
    assert not trouble


@pytest.mark.parametrize(
    ("path", "host", "status"),
    [
        ("/rig", "localhost:1", 200),
        ("/rig", "elsewhere:1", 403),
        ("/../live.py", "localhost:1", 404),
    ],
)
def test_the_server_answers_only_for_its_own_page(watched, path, host, status):
    connection = HTTPConnection(urlsplit(watched[0].url).netloc)
    connection.request("GET", path, headers={"Host": host})
    assert connection.getresponse().status == status
    connection.close()

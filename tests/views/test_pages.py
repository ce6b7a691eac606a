"""The live page and the report, in a real browser."""

import math
import os
import shutil
import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

import hil
from hil.views.live import LivePage
from radiotrack.rig import Rig
from radiotrack.tracker.alert import Alert

NAME = "<img src onerror $x_$ & _"
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        assert os.environ.get("RADIOTRACK_REQUIRE_CHROMIUM") != "1", "chromium is missing"
        pytest.skip("needs a browser: install the package chromium")
    flags = ["--no-first-run", *(f"--disable-{each}" for each in QUIET)]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=flags)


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


def opened(browser, url):
    page, seen = browser.new_page(), []
    page.on("pageerror", seen.append)
    page.on("request", lambda e: e.url.startswith((url, "data:")) or seen.append(e.url))
    page.goto(url)
    return page, seen


def test_the_live_page_plays_pauses_seeks_and_warns(browser, watched):
    live, _ = watched
    page, trouble = opened(browser, live.url)
    expect.set_options(timeout=30_000)
    expect(page.locator("#state")).to_have_text("ended after 22 epochs")
    expect(page.locator("#status")).to_contain_text("epoch 21")
    expect(page.locator("#warnings")).to_contain_text(f"{NAME}: track lost")
    page.click("#pause")
    page.fill("#seek", "14")
    expect(page.locator("#status")).to_contain_text("epoch 14, 2.31 s, at (")
    page.wait_for_timeout(400)
    expect(page.locator("#status")).to_contain_text("epoch 14")
    assert page.locator("figure canvas").count() == 4
    rows = live.answer("/rows", 0)["rows"]
    page.fill("#seek", str(next(row["epoch"] for row in rows if "rx: clipping" in row["warnings"])))
    expect(page.locator("#warnings")).to_contain_text("rx: clipping")
    assert page.locator("img").count() == 0
    assert not trouble


def test_the_report_stands_alone_and_keeps_names_as_text(browser, watched):
    page, trouble = opened(browser, hil.report(watched[1]).as_uri())
    assert page.inner_text("h1") == "<b>.h5"
    assert (
        page.eval_on_selector_all("img", "all => all.map(e => e.naturalWidth > 900)") == [True] * 5
    )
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
    with LivePage(rig, alerts=[Alert("clocks", "tag", "of the rig itself")]) as live:
        result = hil.track(rig, data, observers=[live])
        live.finish()
        yield live, result, data


def test_the_live_page_marks_what_is_not_trusted_and_needs_no_iq(browser, doubted):
    page, trouble = opened(browser, doubted[0].url)
    expect(page.locator("#status")).to_contain_text("epoch 23", timeout=30_000)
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


def test_the_report_of_a_result_says_when_and_why_it_is_not_trusted(browser, doubted):
    _, result, data = doubted
    assert result.nis[f"{NAME} → tag"][10] > 50 > result.nis["b → tag"][10]
    *tentative_s, first_s = result.track.time_s[~result.track.trusted[:, 0]][:3]
    assert tentative_s == [0, 0.1]
    assert 2 <= first_s < 2.3
    page, trouble = opened(browser, hil.report(result, data.with_suffix(".html")).as_uri())
    stretches = f"Not trusted: 0.00 to 0.10 s, {first_s:.2f} to 2.30 s."
    expect(page.locator("#warnings p")).to_have_text(stretches)
    expect(page.locator("#warnings li").first).to_contain_text(f"{NAME} → tag")
    assert page.locator("img").evaluate_all("all => all.map(e => e.alt)") == [
        "Track", "Error", "Innovations",
    ]  # fmt: skip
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

"""``radiotrack doctor`` and ``radiotrack surface``."""

import json
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from hil.devices.clock import SlotTimer
from hil.emulator.process import emulator_process
from hil.emulator.virtual.openris import VirtualOpenRis
from hil.emulator.virtual.opensourceris import VirtualOpenSourceRis
from hil.emulator.virtual.serving import LoopbackServer
from hil.jobs.run import run
from hil.radios import libiio as link
from hil.scenarios import load_scenario
from hil.surfaces import open_controller
from radiotrack.errors import InputError


@pytest.fixture
def doctor(cli):
    """Gives the findings of one status, as text with their fixes."""

    def ask(*arguments, status):
        findings = json.loads(cli("doctor", *arguments, "--json", status=status))["findings"]
        return {
            kind: "\n".join(f"{f['text']}: {f['fix']}" for f in findings if f["status"] == kind)
            for kind in ("ok", "warning", "problem")
        }

    return ask


def options(bench, scenario="bench"):
    kinds = (("--radio", bench.wiring.radios), ("--surface", bench.wiring.surfaces))
    named = [f"{kind}={name}={uri}" for kind, uris in kinds for name, uri in uris.items()]
    return ["--scenario", scenario, *named]


def test_the_doctor_passes_a_sound_bench_without_radiating(doctor, lab):
    bench = lab()
    found = doctor(*options(bench), status=0)
    for words in ("libiio 0.", "radio tx takes", "has a calibration", "surface right is connected"):
        assert words in found["ok"]
    for name in ("tx", "rx"):
        assert bench.devices[name].emissions == {"carrier"}  # as at power-up
        assert bench.devices[name].chip.calibrations == 0


def test_the_doctor_says_how_to_fix_each_fault(doctor, lab):
    bench = lab("tx.firmware=pluto-stock", "rx.short_read_every=3")
    found = doctor(*options(bench), "--set", "rig.radios.rx.gain_db=49", status=1)
    assert "radiotrack firmware pluto-2r2t" in found["problem"]
    assert "loses samples" in found["warning"]
    assert "49 dB: run `radiotrack calibrate`" in found["warning"]


def test_a_slow_panel_is_timed_by_the_doctor_and_by_a_run(doctor, lab, paired_bench, caplog, rng):
    bench = lab("left.latency_s=0.03")
    surface, uri = bench.scenario.rig.surfaces["left"], bench.wiring.surfaces["left"]
    states, on = surface.states(5.53e9), rng.integers(0, 2, 256)
    with closing(open_controller("left", uri, surface.shape, states)) as panel:
        panel.apply(states[on])
    paired = options(bench, paired_bench)
    assert "longer than the rig's 20 ms" in doctor(*paired, status=0)["warning"]
    with closing(open_controller("left", uri, surface.shape, states)) as panel:
        np.testing.assert_array_equal(panel.pattern().ravel(), on)
    assert "a slot takes" in doctor(*paired, "--set", "timing.slot_s=2", status=0)["ok"]
    result = run(bench.scenario, epochs=2, wiring=bench.wiring)
    assert "slow_slots" in [each.code for each in result.warnings]
    assert caplog.text.count("raise rig.timing.slot_s") == 1


def test_one_slow_slot_is_no_cause_for_a_warning(caplog):
    timer = SlotTimer(0.02)
    for taken_s in 3 * [0.3, 0.019, 0.019, 0.019]:
        timer.add(taken_s)
    assert not caplog.records


def test_the_serial_panel_falls_back_to_a_socket(cli, closer, profile, monkeypatch):
    monkeypatch.delattr("os.openpty", raising=False)
    shown = []
    panel = closer(VirtualOpenSourceRis(shown.append))
    assert panel.uri.startswith("opensourceris:socket://127.0.0.1:")
    cli("surface", panel.uri, "--profile", profile[0])
    np.testing.assert_array_equal(shown, [profile[1].ravel()])


def test_the_doctor_takes_one_unit_with_no_scenario(doctor, libiio, plug_in, cable):
    cable.level = 3000
    found = doctor(plug_in("pluto-stock").uri, status=0)
    assert "runs as pluto-stock: 1×1, 325 to 3800 MHz" in found["ok"]
    assert "0 dBFS" in found["warning"]


def test_the_doctor_names_devices_that_do_not_answer(doctor, libiio, closer, tmp_path):
    mute = closer(LoopbackServer(lambda _: None))
    radio, panel = f"rx=ip:127.0.0.1:{mute.port}", f"left=opensourceris:{tmp_path / 'none'}"
    found = doctor("--scenario", "bench", "--radio", radio, "--surface", panel, status=1)
    assert "radio rx" in found["problem"]
    assert "surface left" in found["problem"]


def test_the_doctor_names_the_missing_package(doctor, monkeypatch):
    def load(name):
        raise OSError("libiio.so.0: cannot open shared object file")

    monkeypatch.setattr(link, "importlib", SimpleNamespace(import_module=load))
    assert "apt install libiio0" in doctor(status=1)["problem"]


@pytest.mark.parametrize("arguments", [["ip:"], ["--radio", "rx=ip:"], ["--set", "a=1"]])
def test_the_doctor_refuses_bad_arguments(cli, arguments):
    with pytest.raises(InputError):
        cli("doctor", *arguments)


@pytest.fixture
def profile(tmp_path, rng):
    cells = rng.integers(0, 2, (16, 16))
    np.savetxt(path := tmp_path / "profile.csv", cells, "%d", ";", "\r\n", encoding="utf-8-sig")
    return path, cells


@pytest.mark.parametrize("virtual", [VirtualOpenSourceRis, VirtualOpenRis])
def test_a_profile_file_is_shown_as_it_is_written(cli, closer, profile, virtual):
    shown = []
    assert "acknowledged 16×16" in cli(
        "surface", closer(virtual(shown.append)).uri, "--profile", profile[0]
    )
    np.testing.assert_array_equal(shown, [profile[1].ravel()])


def test_a_profile_goes_to_each_surface_of_an_emulator(cli, profile):
    with emulator_process(load_scenario("bench"), 0, False, ()) as served:
        printed = cli("surface", served["emulator"], "--profile", profile[0])
    assert [line.split()[0] for line in printed.splitlines()] == ["left", "right"]


@pytest.mark.parametrize(
    ("text", "message"), [("0,1\n1,2\n", "row 2, column 2"), ("0,1\n1,0\n", "16×16, not 2×2")]
)
def test_a_wrong_profile_file_changes_nothing(cli, closer, tmp_path, text, message):
    shown = []
    (path := tmp_path / "profile.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        cli("surface", closer(VirtualOpenSourceRis(shown.append)).uri, "--profile", path)
    assert not shown


def test_first_light_on_a_stock_pluto(libiio, program, plug_in, cable):
    unit = plug_in("pluto-stock")
    assert "--transmit" in program("sound", unit.uri, status=2).err
    assert (
        "pluto-wide" in program("sound", unit.uri, "--transmit", "--carrier", "5.53G", status=2).err
    )
    assert not cable.ever_sent
    found = program("sound", unit.uri, "--transmit", "--samples", 8192, "--json").json
    assert len(found["frame_starts"]) >= 31
    assert len(found["paths"]) == 1
    assert found["snr_db"] > 40
    assert cable.sent is None

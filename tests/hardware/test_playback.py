"""The emulator's samples through one Pluto that is cabled to itself."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hil
from hil.emulator.randomness import complex_normal
from hil.playback import frames
from hil.playback.marker import MARKER, Passband, find_marker, marker
from hil.playback.player import Player
from hil.radios.base import Tuning
from radiotrack.errors import InputError, JobError

HERE, SENDING = hil.Wiring(in_process=True), hil.Wiring(transmit=True)
pytestmark = pytest.mark.usefixtures("libiio")


def evm_db(heard, sent):
    return 10 * np.log10(np.mean(np.abs(heard - sent) ** 2) / np.mean(np.abs(sent) ** 2))


def by_hand(period, samples, start, turn=0.0):
    """Through a slope, an echo that ripples by 0.1 dB, an image and leakage, from any start."""
    cycles = np.fft.fftfreq(len(period))
    response = (1 + 0.006 * np.exp(-2j * np.pi * 31 * cycles)) / (1 + 1.3j * cycles)
    period = np.fft.ifft(np.fft.fft(period) * response * np.exp(-2j * np.pi * cycles * (start % 1)))
    heard = period.take(np.arange(samples) + int(start), mode="wrap")
    heard = (heard + 0.03 * heard.conj()) * np.exp(1j * (start + turn * np.arange(samples)))
    return (200 * heard + 30).astype(np.complex64)


@pytest.fixture
def passband():
    heard = by_hand(marker(), MARKER, 100.2)
    return Passband(np.roll(heard, -find_marker(heard).start))


@pytest.mark.parametrize(
    ("size", "start", "turn"), [(3, 0, 0), (5001, 9000.7, 2e-6), (900, 77.4, -2e-6)]
)
def test_a_frame_comes_back_through_a_radio_built_by_hand(passband, rng, size, start, turn):
    frame = frames.Frame(sent := complex_normal(rng, (size,)))
    heard = by_hand(frame.signal, len(frame.signal) + frames.OVERLAP, start, turn)
    assert evm_db(frame.recover(heard, passband), sent) < -65


def test_lost_samples_and_an_old_frame_are_noticed_without_a_flag(passband, rng):
    frame, old = (frames.Frame(complex_normal(rng, (4000,))) for _ in range(2))
    size = len(frame.signal) + frames.OVERLAP
    slipped = np.delete(by_hand(frame.signal, size + 8, 0), np.s_[18000:18008])
    assert frame.recover(slipped, passband) is None
    assert frame.recover(by_hand(old.signal, size, 0), passband) is None


def test_the_virtual_units_flaws_each_show_in_its_evm(loopback, connect, rng):
    sent = complex_normal(rng, (30_000,))

    def evm(backoff_db, **keys):
        return evm_db(Player(connect(loopback(**keys)), "unit", backoff_db).play(sent), sent)

    assert evm(15) == pytest.approx(-40, abs=1)
    # Compression at −48.7 dB, from the cubic term, and noise at −50 dB.
    assert evm(15, phase_noise_deg=0) == pytest.approx(-46.3, abs=1)
    # Two synthesisers of 2° each.
    assert evm(15, phase_noise_deg=2) == pytest.approx(10 * np.log10(2 * np.radians(2) ** 2), abs=1)
    assert evm(15, compression_dbm=-10) > -30


def test_leakage_worsens_as_the_gain_comes_down(loopback, connect):
    radio = connect(loopback())

    def leakage_db(gain_db):
        radio.tune(Tuning(2.45e9, 20e6, 20e6, 1, 1, gain_db, 20 - gain_db))
        radio.transmit(frames.to_counts(marker(), 15))
        heard = radio.capture(MARKER).iq[0, 0] @ [1, 1j]
        return 10 * np.log10(abs(heard.mean()) ** 2 / heard.var())

    assert leakage_db(-40) > leakage_db(0) + 12


def test_what_does_not_fit_a_frame_is_split_and_what_clips_is_turned_down(
    loopback, connect, rng, monkeypatch
):
    monkeypatch.setattr(frames, "MOST_PAYLOAD", 4000)
    player = Player(connect(unit := loopback()), "unit", 15)
    sent, gain_db = complex_normal(rng, (10_001,)), player.tuning.receive_gain_db
    unit.chip.receive_gain[0] += 15
    assert evm_db(player.play(sent), sent) < -37
    assert (player.resent, player.tuning.receive_gain_db) == (1, gain_db - 6)
    assert unit.chip.calibrations == 1


def test_an_unflagged_slip_does_not_spoil_the_passband(loopback, connect, rng, monkeypatch):
    radio, slips = connect(loopback()), [37]
    capture = radio.capture

    def slipping(samples):
        taken = capture(samples)
        if samples > 16 * MARKER and slips:
            later = taken.iq[:, :, samples // 2 :]
            later[:] = np.roll(later, slips.pop(), axis=2)
        return taken

    monkeypatch.setattr(radio, "capture", slipping)
    sent = complex_normal(rng, (4000,))
    assert evm_db(Player(radio, "unit", 15).play(sent), sent) < -37
    assert not slips


def test_a_run_is_recorded_as_played_and_replays_to_the_same_track(program):
    out = program("run", "pose", "--playback", "virtual", "--epochs", 4, "--record", "p.h5").out
    assert "an emulated channel, played through a virtual Pluto" in out
    assert re.search(r"radio's EVM +-(39|40)\.\d dB\nscenario's SNR +\d", out)
    alone = hil.run("pose", epochs=4, wiring=HERE, record="e.h5")
    again = hil.replay("p.h5")
    with hil.Recording("p.h5") as played, hil.Recording("e.h5") as emulated:
        assert_array_equal(again.track.position_m, played.track.position_m)
        assert_array_equal(played.truth.position_m, emulated.truth.position_m)
        assert played.header.readbacks["playback unit"]["backoff_db"] == 15
        heard, sent = (e.epoch(0).captures["ue"].iq @ [1, 1j] for e in (played, emulated))
    assert -41 < evm_db(heard, sent) < -37
    summary = again.summary()
    assert (summary["source"], summary["warnings"]) == ("virtual-playback", [])
    assert summary["position_rmse_m"] == pytest.approx(alone.summary()["position_rmse_m"], rel=0.2)
    assert "playback_evm_db" not in alone.summary()
    page = hil.report("p.h5").read_text("utf-8")
    assert f"EVM</dt><dd>{summary['playback_evm_db']:.1f} dB" in page
    assert "an emulated channel" in page


def test_the_scenarios_snr_is_that_of_its_samples():
    steps = []
    watch = [lambda step, _: steps.append(step)]
    summary = hil.run("pose", epochs=1, playback="virtual", observers=watch).summary()
    power = np.abs(np.fft.fft(steps[0].epoch.captures["ue"].iq @ [1, 1j])) ** 2
    snr = power.mean() / power[..., 105:150].mean() - 1  # those bins hold no pilot
    assert summary["playback_snr_db"] == pytest.approx(10 * np.log10(snr), abs=0.6)


def test_where_the_radio_is_the_limit_the_run_says_so_and_still_tracks():
    summary = hil.run("vehicles", epochs=1, playback="virtual").summary()
    (warning,) = (each for each in summary["warnings"] if each["code"] == "playback_error")
    rise_db = summary["playback_evm_db"] + summary["playback_snr_db"]
    assert summary["playback_noise_rise_db"] == pytest.approx(rise_db, abs=0.3)
    assert "is the limit" in warning["message"]
    assert summary["position_rmse_m"] < 0.3


@pytest.mark.virtual_pluto(faults={"overflow_every": 3, "short_read_every": 5})
def test_a_faulty_unit_in_another_process_loses_no_epoch(virtual_pluto):
    result = hil.run("nearfield", epochs=8, playback=virtual_pluto, wiring=SENDING)
    summary = result.summary()
    assert summary["source"] == "playback"
    assert summary["playback_resent_frames"] >= 4
    assert summary["playback_evm_db"] < -38
    alone = hil.run("nearfield", epochs=8, wiring=HERE)
    assert_allclose(result.track.position_m, alone.track.position_m, atol=0.05)


@pytest.mark.parametrize(
    ("loss_db", "said"),
    [(0, "attenuator is missing"), (58, "as it would with no cable"), (200, "not hear itself")],
)
def test_bad_wiring_is_named_before_full_power(loopback, is_silent, tmp_path, loss_db, said):
    unit = loopback(loss_db=loss_db)
    with pytest.raises(JobError, match=said):
        hil.run("pose", playback=unit.uri, wiring=SENDING, record=tmp_path / "p.h5")
    assert is_silent(unit)
    assert not list(tmp_path.iterdir())


def test_a_cable_that_is_pulled_ends_the_run_in_silence_with_its_epochs(
    loopback, is_silent, tmp_path
):
    unit = loopback()

    def pull(*_):
        cable = unit._outside
        cable._settings = cable._settings.model_copy(update={"loss_db": 200})

    options = {"wiring": SENDING, "record": tmp_path / "p.h5", "observers": [pull]}
    with pytest.raises(JobError, match="check its cable"):
        hil.run("nearfield", playback=unit.uri, **options)
    assert is_silent(unit)
    assert hil.info(tmp_path / "p.h5")["epochs"] == 1


def test_the_rigs_own_devices_are_left_alone(loopback):
    own = loopback()
    uris = {f"radios.{name}.uri": own.uri for name in ("tx", "rx")}
    assert hil.run("bench", epochs=1, overrides=uris, playback="virtual", wiring=SENDING).playback
    assert (own.chip.calibrations, own.chip.rate) == (0, 30_720_000)


def test_refusals_come_before_the_unit_is_touched(loopback):
    unit = loopback()
    worldless = hil.load_scenario("pose").model_copy(update={"world": None})
    for options, said in [
        ({"wiring": None}, "add --transmit"),
        ({"backoff_db": float("nan")}, "expected 0 to 45"),
        ({"backoff_db": 10, "playback": None}, "needs --playback"),
        ({"playback": ""}, "does not name one unit"),
        ({"scenario": worldless}, "has no world"),
        ({"wiring": hil.Wiring({"ue": unit.uri}, transmit=True)}, "leave out --radio"),
        ({"wiring": hil.Wiring(virtual_hardware=True)}, "give --playback virtual"),
        ({"wiring": hil.Wiring(faults=("pluto.no_serial=true",))}, "--fault needs"),
    ]:
        with pytest.raises(InputError, match=said):
            hil.run(**{"scenario": "pose", "playback": unit.uri, "wiring": SENDING} | options)
    assert (unit.chip.calibrations, unit.chip.rate) == (0, 30_720_000)

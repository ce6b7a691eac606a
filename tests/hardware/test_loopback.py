"""Other people's programs on the virtual Pluto, with none of our driver."""

import ctypes
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from hil.emulator.virtual.context import ADC, DAC
from hil.scenarios import load_scenario

ROOT = Path(__file__).parents[2]
RATE_HZ, SAMPLES = 1_024_000, 1024
SYSTEM_PYTHON = "/usr/bin/python3"


def tone(frequency_hz, samples=SAMPLES):
    return 2**14 * np.exp(2j * np.pi * frequency_hz / RATE_HZ * np.arange(samples))


def peak(samples, rate_hz=RATE_HZ):
    """The frequency of the strongest line, and its level against full scale."""
    lines = np.abs(np.fft.fft(samples, norm="forward"))
    return np.fft.fftfreq(len(lines), 1 / rate_hz)[lines.argmax()], 20 * np.log10(
        lines.max() / 2047
    )


def prepared(sdr):
    """With 10 dB from the DAC's full scale down to the ADC's."""
    sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.tx_rf_bandwidth = RATE_HZ, RATE_HZ, RATE_HZ
    sdr.rx_lo = sdr.tx_lo = 915_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 30, -10
    sdr.rx_buffer_size = SAMPLES
    return sdr


def afresh(sdr):
    sdr.rx_destroy_buffer()
    return sdr.rx()


@pytest.fixture
def sdr(loopback, script):
    return prepared(script(loopback()))


@pytest.mark.parametrize(("sent_hz", "offset_hz"), [(100e3, 0), (-50e3, 120e3), (50e3, -120e3)])
def test_a_cyclic_tone_comes_back_without_gaps_until_it_is_stopped(sdr, sent_hz, offset_hz):
    sdr.tx_lo, sdr.tx_cyclic_buffer = 915_000_000 + int(offset_hz), True
    sdr.tx(tone(sent_hz))
    sdr.rx_buffer_size = 256
    heard = np.concatenate([sdr.rx() for _ in range(8)])
    assert peak(heard) == pytest.approx((sent_hz + offset_hz, -16), abs=0.1)
    sdr.tx_destroy_buffer()
    assert peak(afresh(sdr))[1] < -60


def test_a_long_buffer_has_no_seam(loopback, script):
    sdr = prepared(script(loopback(phase_noise_deg=0)))
    sdr.tx_lo, sdr.rx_buffer_size = 915_020_000, 50_000
    sdr.dds_single_tone(100_000, 0.5)
    heard = np.concatenate([sdr.rx(), sdr.rx()])
    steps = np.angle(heard[1:] * heard[:-1].conj()) / (2 * np.pi) * RATE_HZ
    np.testing.assert_allclose(steps, 120e3, rtol=0.04)


def test_what_lies_outside_the_receivers_band_is_not_heard(sdr):
    sdr.tx_lo = 915_000_000 + RATE_HZ
    sdr.dds_single_tone(100_000, 0.5)
    assert peak(sdr.rx())[1] < -60


def test_a_single_transmission_is_heard_once(sdr, monkeypatch):
    monkeypatch.setattr("hil.emulator.virtual.dma._PATIENCE_S", 0.01)
    sdr.tx(tone(100e3, 512))
    heard = np.concatenate([sdr.rx() for _ in range(8)])
    assert np.sum(np.abs(heard) > 160) == pytest.approx(512, abs=2)
    for _ in range(20):  # with nobody listening, it does not block
        sdr.tx(tone(100e3, 512))


@pytest.mark.parametrize("frequency_hz", [100_000, -237_000])
def test_the_tone_generator_has_its_frequency_sign_and_scale(sdr, frequency_hz):
    sdr.dds_single_tone(frequency_hz, 0.25)
    assert peak(sdr.rx()) == pytest.approx((frequency_hz, -22.1), abs=0.2)
    sdr.disable_dds()
    assert peak(afresh(sdr))[1] < -60


@pytest.mark.parametrize("mode", ["slow_attack", "fast_attack", "hybrid"])
def test_automatic_gain_holds_the_level_and_rssi_follows_the_input(sdr, mode):
    sdr.gain_control_mode_chan0 = mode
    sdr.dds_single_tone(100_000, 0.5)
    for sdr.tx_hardwaregain_chan0 in (-5, -35):
        input_db = sdr.tx_hardwaregain_chan0 - 36
        rssi_db = sdr._get_iio_attr("voltage0", "rssi", False)
        assert rssi_db == pytest.approx(-input_db, abs=0.5)
        level_db = peak(afresh(sdr))[1]
        assert -13 < level_db < -6
        assert sdr.rx_hardwaregain_chan0 == pytest.approx(level_db - input_db, abs=0.5)


def test_digital_loopback_gives_the_top_twelve_bits(sdr, rng):
    sent = rng.integers(-2048, 2048, (SAMPLES, 2)) @ [1, 1j]
    sdr.loopback, sdr.tx_cyclic_buffer, sdr.rx_lo = 1, True, 2_000_000_000
    sdr.tx(16 * sent)
    heard = sdr.rx()
    np.testing.assert_array_equal(np.roll(heard, -np.argmax(heard == sent[0])), sent)
    assert "loopback:                1" in repr(sdr)


@pytest.mark.parametrize(("rx", "tx"), [(True, False), (False, True), (True, True)])
def test_the_fpga_resamples_either_side_by_eight(sdr, rx, tx):
    sdr.rx_dec8_filter_en, sdr.tx_int8_filter_en, sdr.tx_cyclic_buffer = rx, tx, True
    sdr.tx(tone(-16e3 * (8 if tx else 1)))
    assert peak(sdr.rx(), RATE_HZ / (8 if rx else 1)) == pytest.approx((-16e3, -16), abs=0.1)


def test_the_second_channel_works_alone(loopback, script):
    sdr = prepared(script(loopback(hardware="pluto-2r2t", compression_dbm=100)))
    sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan1, sdr.tx_hardwaregain_chan1 = 20, -5
    sdr.rx_enabled_channels, sdr.tx_enabled_channels, sdr.tx_cyclic_buffer = [1], [1], True
    sdr.tx(tone(100e3))
    assert peak(sdr.rx()) == pytest.approx((100e3, -21), abs=0.1)
    sdr.rx_enabled_channels = [0]
    assert peak(afresh(sdr))[1] < -60


@pytest.mark.parametrize("how", ["generator", "cyclic", "single"])
def test_a_tone_crosses_the_room_between_two_units_of_a_rig(lab, script, how, monkeypatch):
    monkeypatch.setattr("hil.emulator.virtual.dma._PATIENCE_S", 0.01)
    exact = {f"world.radios.{name}.crystal_ppm": 0 for name in ("tx", "rx")}
    bench = lab(scenario=load_scenario("bench", exact))
    sender, receiver = (prepared(script(bench.devices[name])) for name in ("tx", "rx"))
    sender.tx_enabled_channels, sender.tx_cyclic_buffer = [0], how == "cyclic"
    receiver.rx_enabled_channels, receiver.gain_control_mode_chan1 = [1], "manual"
    receiver.rx_hardwaregain_chan1 = 50
    if how == "generator":
        sender.dds_single_tone(100_000, 0.5)
    else:
        sender.tx(tone(100e3))
    assert peak(receiver.rx())[0] == 100e3
    assert (peak(receiver.rx())[0] == 100e3) == (how != "single")
    assert np.abs(sender.rx()).max() > 0


def test_what_gnu_radio_asks_of_a_unit(libiio, loopback, rng):
    """Attributes by their sysfs names, both status registers, and a stream each way at once."""
    iio, unit = libiio[0], loopback()
    context = iio.Context(unit.uri)
    phy, adc, dac = map(context.find_device, ("ad9361-phy", ADC, DAC))
    for name, value in {
        "out_altvoltage0_RX_LO_frequency": "915000002",
        "out_altvoltage1_TX_LO_frequency": "915000002",
        "in_voltage_sampling_frequency": "2084000",
        "out_voltage_rf_bandwidth": "20000000",
        "in_voltage0_gain_control_mode": "manual",
        "in_voltage0_hardwaregain": "30.000000",
        "out_voltage0_hardwaregain": "-10.000000",
        "in_voltage_quadrature_tracking_en": "1",
        "in_voltage_rf_dc_offset_tracking_en": "1",
        "in_voltage_bb_dc_offset_tracking_en": "1",
    }.items():
        channel, attribute = iio._ChannelPtr(), ctypes.c_char_p()
        found = ctypes.byref(channel), ctypes.byref(attribute)
        assert iio._lib.iio_device_identify_filename(phy._device, name.encode(), *found) == 0, name
        assert iio._lib.iio_channel_attr_write(channel, attribute, value.encode()) > 0, name
    assert phy.find_channel("RX_LO", True).attrs["frequency"].value == "915000002"
    for device in (adc, dac):
        device.reg_write(0x80000088, 6)
        assert device.reg_read(0x80000088) == 0
        for channel in device.channels:
            channel.enabled = channel.scan_element

    bits = rng.choice([-1, 1], 2000)
    sent = np.stack([2**14 * np.repeat(bits, 16), np.zeros(32_000)], -1).astype("<i2")
    sink = iio.Buffer(dac, 1000)

    def send(blocks):
        for block in blocks:
            sink.write(bytearray(block.tobytes()))
            sink.push()

    blocks, heard = np.split(sent, 32), []
    send(blocks[:1])
    with ThreadPoolExecutor(1) as pool:
        sending, source = pool.submit(send, blocks[1:]), iio.Buffer(adc, 1600)
        for _ in range(16):
            source.refill()
            heard.append(np.frombuffer(source.read(), "<i2").reshape(-1, 2) @ [1, 1j])
        sending.result()
    sink = source = None
    heard = np.concatenate(heard)
    symbols = heard[np.argmax(np.abs(heard) > 160) + 8 :: 16]
    np.testing.assert_array_equal(
        np.sign((symbols / symbols[0]).real), bits[: len(symbols)] * bits[0]
    )


@pytest.mark.skipif(not shutil.which("iio_info"), reason="needs the package libiio-utils")
def test_iio_info_reports_no_error(loopback):
    command = ["iio_info", "-u", loopback(hardware="pluto-2r2t").uri]
    said = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "TX2_Q_F2" in said.stdout
    assert "error" not in (said.stdout + said.stderr).lower()


@pytest.mark.skipif(not shutil.which("gnuradio-config-info"), reason="needs GNU Radio")
def test_a_gnu_radio_flowgraph_sends_and_receives(loopback):
    command = [
        SYSTEM_PYTHON,
        "-E",
        Path(__file__).with_name("flowgraph.py"),
        loopback(paced=True).uri,
    ]
    said = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    found = json.loads(said.stdout[said.stdout.index("{") :].partition("}")[0] + "}")
    assert found == pytest.approx({"frequency_hz": 187_500, "level_db": -16}, abs=0.2)


def test_a_script_gets_its_tone_before_and_after_our_commands(libiio, program):
    command = [sys.executable, "-m", "hil", "emulate", "loopback", "--virtual-hardware"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            uri = server.stdout.readline().strip()
            assert uri.startswith("ip:127.0.0.1:")

            def tutorial():
                sdr = prepared(libiio[1].Pluto(uri))
                sdr.tx_cyclic_buffer = True
                sdr.tx(tone(100e3))
                heard = afresh(sdr)
                sdr.rx_destroy_buffer()
                sdr.tx_destroy_buffer()
                assert peak(heard) == pytest.approx((100e3, -16), abs=0.1)

            tutorial()
            assert "warning" not in program("doctor", uri).out
            tutorial()
            (path,) = program("sound", uri, "--transmit", "--json").json["paths"]
            assert not path["caveats"]
            tutorial()
        finally:
            server.terminate()


@pytest.mark.parametrize(
    "wrong", [("--set", "loss=3"), ("--set", "hardware=usrp"), ("--fault", "rx.no_serial=true")]
)
def test_the_loopback_refuses_what_it_does_not_have(program, wrong):
    program("emulate", "loopback", *wrong, status=2)


def test_another_project_uses_the_fixture(libiio, tmp_path):
    shutil.copy(ROOT / "examples/ci/test_with_a_pluto.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "hil.testing", "--strict-markers"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout + done.stderr

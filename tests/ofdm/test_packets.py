"""``sound --packets`` on traffic that was built by hand, and on real Wi-Fi."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from hil.files.channels import channels_of
from hil.files.matlab import read_arrays
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.wifi import legacy_preamble
from tests.ofdm.by_hand import noise

RATE_HZ, CARRIER_HZ = 20e6, 2.437e9
PREAMBLE = legacy_preamble(RATE_HZ) / legacy_preamble(RATE_HZ).std()
PATHS = [(1, 0, 0.3), (0.4j, 5.5, -0.6)]  # gain, delay in samples, sine of the AoA


def traffic(rng, starts, cfos_hz, snr_db=25, sent=PREAMBLE):
    """At two antennas λ/2 apart: each preamble with 300 samples of data, and a DC offset."""
    total = int(max(starts)) + 1000
    frequency = np.fft.fftfreq(total)
    channel = sum(
        gain * np.exp(1j * np.pi * (sine * np.arange(2)[:, None] - 2 * frequency * delay))
        for gain, delay, sine in PATHS
    )
    capture = noise(rng, (2, total), 1.16 * 10 ** (-snr_db / 10)) + 0.2
    for start, cfo_hz in zip(starts, np.broadcast_to(cfos_hz, len(starts)), strict=True):
        packet = np.fft.fft(np.append(sent, noise(rng, 300, 1)), total)
        arrived = np.fft.ifft(packet * channel * np.exp(-2j * np.pi * frequency * start))
        capture += arrived * np.exp(
            2j * np.pi * (cfo_hz / RATE_HZ * np.arange(total) + rng.random())
        )
    return capture


def sound(capture, waveform="wifi", **more):
    return hil.sound(capture, waveform, rate_hz=RATE_HZ, packets=True, **more)


def test_the_preamble_is_the_one_in_the_standards_example():
    expected = [0.046 + 0.046j, -0.132 + 0.002j, 0.012 - 0.098j, 0.156, -0.005 - 0.120j]
    assert_allclose(legacy_preamble(20e6)[[16, 1, 161, 192, 193]], expected, atol=1e-3)
    assert_allclose(legacy_preamble(40e6)[::2], legacy_preamble(20e6), atol=1e-12)


@pytest.mark.parametrize("cfo_hz", [-230e3, 41e3])
def test_packets_give_their_starts_cfo_and_common_paths(rng, cfo_hz):
    starts = [3.2, 900.4, 1620, 3333.7, 16_200.1]  # the last spans two blocks of the search
    found = sound(traffic(rng, starts, cfo_hz), carrier_hz=CARRIER_HZ, spacing_m=0.06151)
    assert found.frame_starts.tolist() == [3, 900, 1620, 3334, 16_200]
    assert abs(found.cfo_hz - cfo_hz) < 3 * found.cfo_std_hz < 1e3
    paths = [(each.delay_s * 1e9, each.gain_db, each.angle_deg) for each in found.paths]
    assert_allclose(paths, [(0, 0, 17.46), (275, -7.96, -36.87)], atol=1)
    assert found.snr_db == pytest.approx(25, abs=1)


@pytest.mark.parametrize("snr_db", [0, 25])
def test_each_packets_cfo_has_the_deviation_of_its_error(rng, snr_db):
    packets = sound(traffic(rng, 700 * np.arange(40), 90e3, snr_db)).packets
    assert len(packets.cfo_hz) == 40
    assert 0.6 < np.sqrt(np.mean(((packets.cfo_hz - 90e3) / packets.cfo_std_hz) ** 2)) < 1.3


def test_one_packet_is_enough_and_its_csi_is_written_for_track(program, rng):
    np.save("capture.npy", traffic(rng, [50], -12e3, 40))
    asked = "sound", "capture.npy", "--waveform", "wifi", "--packets", "--rate", "20M"
    assert "--carrier" in program(*asked, "--responses", "csi.npz", status=2).err
    more = "--carrier", "2.437GHz", "--responses", "csi.npz", "--plot", "a.png", "--json"
    assert [each["start"] for each in program(*asked, *more).json["packets"]] == [50]
    written = channels_of(read_arrays("csi.npz"))
    offsets_hz = np.r_[-26:0, 1:27] * 312.5e3
    assert_allclose(written.frequency_hz, CARRIER_HZ + offsets_hz)
    assert written.time_s == pytest.approx([210 / RATE_HZ])
    ratio = written.response[0] / sum(
        gain
        * np.exp(1j * np.pi * (sine * np.arange(2)[:, None] - 2 * offsets_hz / RATE_HZ * delay))
        for gain, delay, sine in PATHS
    )
    assert_allclose(ratio, ratio.mean() / abs(ratio.mean()), atol=0.06)
    assert "exists" in program(*asked, *more, status=2).err


def test_transmitters_are_told_apart_by_their_cfo(rng, caplog):
    capture = traffic(rng, 800 * np.arange(5), [20e3, -35e3, 20e3, -35e3, 20e3])
    both = sound(capture)
    assert len(both.frame_starts) == 5
    assert both.cfo_hz == pytest.approx(20e3, abs=1e3)
    assert "2 transmitters" in caplog.text
    assert sound(capture, cfo_hz=-30e3).frame_starts.tolist() == [800, 2400]


def test_any_preamble_will_do(rng):
    sent = np.exp(0.5j * np.pi * rng.integers(4, size=200))
    found = sound(traffic(rng, [70, 1000], 100e3, sent=sent), sent)
    assert found.frame_starts.tolist() == [70, 1000]
    with pytest.raises(InputError, match="too short"):
        sound(traffic(rng, [70], 0), sent[:20])


@pytest.mark.parametrize("part", [PREAMBLE[:160], PREAMBLE[80:256], np.tile(PREAMBLE[:160], 4), []])
def test_a_part_of_the_preamble_is_no_packet(rng, part):
    with pytest.raises(JobError, match="no packet"):
        sound(traffic(rng, [400, 1500], 10e3, sent=part))


def test_without_the_flag_no_frame_is_invented_and_the_flag_is_named(rng, caplog):
    for _ in range(6):
        starts = np.cumsum(rng.integers(650, 1500, 12))
        caplog.clear()
        try:
            frames = hil.sound(traffic(rng, starts, 10e3), "wifi", rate_hz=RATE_HZ).frame_starts
            said = caplog.text
        except JobError as error:
            frames, said = [], str(error)
        assert set(frames) <= set(starts)
        assert "--packets" in said


@pytest.mark.parametrize(
    ("name", "count", "cfo_hz"),
    [("cabled_11a", 19, -34.7e3), ("cabled_11n", 19, -34.4e3), ("radiated_11n", 8, -32.2e3)],
)
def test_real_wifi(real_data, name, count, cfo_hz):
    path = real_data / f"wifi_packets/{name}.cs16"
    found = sound(path)
    assert found.cfo_hz == pytest.approx(cfo_hz, abs=500)
    # The long training symbol alone, which comes twice, is the second opinion.
    samples = np.fromfile(path, np.int16).astype(float).view(complex)
    matched = np.abs(np.correlate(samples, np.load(path.with_name("preamble.npy"))[192:256]))
    both = np.minimum(matched[192:-64], matched[256:])
    assert len(found.frame_starts) == count
    for start in found.frame_starts:
        assert abs(both[start - 10 : start + 100].argmax() - 10) <= 1
    with pytest.raises(JobError, match="--packets"):
        hil.sound(path, "wifi", rate_hz=RATE_HZ)

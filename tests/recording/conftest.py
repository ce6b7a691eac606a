import numpy as np
import pytest

from hil.recording import Header, Recorder, Recording
from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.track import Track, Truth


class Run:
    """A made-up run whose epochs differ in every way that they may."""

    header = Header(
        rig={"system": "bench", "name": "café"},
        source="emulator",
        waveform=np.arange(32, dtype=np.int16).reshape(1, 16, 2),
        readbacks={"rx": {"serial": "1234", "carrier_hz": 5.53e9}},
        movers=("rx", "=cart"),
        world={"secret": "scatterer"},
        seed=987654321,
    )

    def __init__(self, samples=64):
        self.samples = samples

    def epoch(self, index):
        rng = np.random.default_rng(index)
        slots = 2 + index % 3

        def capture(channels):
            iq = rng.integers(-2048, 2048, (slots, channels, self.samples, 2), np.int16)
            return Capture(iq, rng.integers(0, 32, slots), 1.7e9 + rng.random(slots))

        def weights(*shape):
            return np.exp(2j * np.pi * rng.random((slots, *shape)))

        profiles = {"wall": weights(6), "a/b.c": 1j ** rng.integers(0, 2, (slots, 2))}
        captures = {"rx": capture(2)} | ({"spare": capture(1)} if index % 4 == 1 else {})
        plan = Plan(
            index + np.arange(slots) / 10,
            profiles if index % 5 else {},
            {"tx": weights(2, 3)} if index > 1 else {},
            ("sweep", "probe")[index % 2],
            {"aim": rng.random((2, 3)), "none": np.empty((0, 3))} if index % 2 else {},
            {"wall": weights(6)} if index % 5 > 2 else {},
        )
        return Epoch(index, plan, captures, rng.random((index % 4, 7)))

    def poses(self, index):
        rng = np.random.default_rng(index)

        def draw(*shapes):
            return [rng.random((1, 2, *shape)) for shape in shapes]

        start = (self.header.movers, np.array([index + 0.1]))
        track = Track(*start, *draw([3], [3], [4], [3, 3], [3, 3]), np.array([[index % 2, 1]]))
        return track, Truth(*start, *draw([3], [3], [4], []))

    def record(self, path, epochs, reported=lambda: None):
        with Recorder(path, self.header) as recorder:
            for index in range(epochs):
                recorder.append(self.epoch(index), *self.poses(index))
                reported()
        return path

    def check(self, path):
        """Compare all of a recording with what was written, and count its epochs."""
        with Recording(path) as recording:
            for index in range(len(recording)):
                self.assert_same(recording.epoch(index), self.epoch(index))
                track, truth = self.poses(index)
                for stored, poses in ((recording.track, track), (recording.truth, truth)):
                    for name, values in poses.arrays().items():
                        assert np.array_equal(getattr(stored, name)[index], values[0])
            return len(recording)

    @staticmethod
    def assert_same(found, expected):
        def flatten(epoch):
            plan = epoch.plan
            flat = {"index": epoch.index, "kind": plan.kind, "time": plan.time_s, "imu": epoch.imu}
            for field in ("profiles", "beams", "notes", "before"):
                flat |= {(field, name): values for name, values in getattr(plan, field).items()}
            for receiver, capture in epoch.captures.items():
                flat |= {(receiver, name): values for name, values in vars(capture).items()}
            return flat

        found, expected = flatten(found), flatten(expected)
        assert found.keys() == expected.keys()
        assert [key for key in found if not np.array_equal(found[key], expected[key])] == []


@pytest.fixture
def run():
    return Run()


@pytest.fixture
def recorded(run, tmp_path):
    return run.record(tmp_path / "prise de données.h5", 12)

"""Several vehicles that each carry a surface, between one transmitter and single-antenna receivers.

After a paper on the localisation and tracking of users that carry a RIS. Its own parts are its
profiles and its estimator: a 2D FFT, and the phase of one differenced element. Two things are put
right. Its phase needs that of the path's gain, so here the pairs of profiles flip the first and the
second element by turns, and the cosine comes from the phase between the two. And its FFT needs two
like pairs to see Doppler at all.
"""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from radiotrack.channel.links import Link
from radiotrack.measurement.base import Observable, Predictions, Readings
from radiotrack.measurement.blocks import Block, Ends
from radiotrack.measurement.models import RANGE, REFLECTION, phase_per_cosine
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.template import Grid
from radiotrack.planners.base import Planner
from radiotrack.planners.coded import Coded
from radiotrack.rig import Rig, Surface
from radiotrack.rig import settings as keys
from radiotrack.ris.codes import chirp
from radiotrack.schema import Positive
from radiotrack.state.bodies import Agility, Body, Point
from radiotrack.tracker.manager import Policy
from radiotrack.tracker.system import defaults
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking import Belief, Motion
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_DELAY_PADDING, _DOPPLER_POINTS = 16, 1024
_LEAST_SNR = 20.0
_UNWEIGHTED = 0.1
"""The paper's snapshot counts metres and cosines alike. This is the deviation given to both."""


class VehiclesSettings(keys.Settings):
    """The estimator, and what is known of the vehicles."""

    method: Literal["likelihood", "published", "delay-only"] = "likelihood"
    """Maximum likelihood, the paper's FFT and differenced profiles, or that FFT's delays alone. The
    last two need an epoch of 8, 12, 16, … codes, and `published` needs every heading."""
    track: bool = True
    """If not, every epoch is a snapshot that knows nothing of the others."""
    headings_deg: dict[str, float] = Field(default_factory=dict)
    """By vehicle, a heading that is known and steady. The others are estimated."""
    accelerations_mps2: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """By vehicle, a known and steady acceleration along x and y, as in the paper's filter."""
    fft_size: Annotated[int, Field(ge=1, le=2**20)] | None = None
    """Of the FFT over delay in the paper's estimator. Left out, 16 for each subcarrier."""
    top_speed_mps: Annotated[Positive, Field(le=500)] = 25.0
    """No vehicle is faster."""


class Vehicles(Tracker):
    """A linear surface on each mover, under a code of its own."""

    Settings = defaults(
        VehiclesSettings,
        code_length=32,
        acceleration_noise=0.7,
        turn_rate_deg_per_s=10.0,
        turn_noise=0.1,
        tilt_std_deg=0.0,
        coast_epochs=2,
        lost_std_m=2.0,
    )
    trackers = ("fusion", "eskf", "ukf")
    settings: VehiclesSettings

    @classmethod
    def check(cls, rig: Rig) -> None:
        """Enough codes, and what the paper's estimator needs."""
        super().check(rig)
        settings = cls.Settings.model_validate(rig.settings)
        assert isinstance(settings, VehiclesSettings)
        Coded(rig, settings.code_length)
        run, headings = 4 * (settings.code_length or 0), settings.headings_deg.keys()
        cls.require(
            {
                f"rig.timing.slots: expected a multiple of {run}, from {2 * run} on": (
                    settings.method == "likelihood"
                    or (run and rig.timing.slots % run == 0 and rig.timing.slots > run)
                ),
                f"rig.settings.headings_deg: expected names among {', '.join(rig.movers)}, "
                "and all of them for the published method": (
                    headings == rig.movers.keys()
                    or (settings.method != "published" and headings < rig.movers.keys())
                ),
                f"rig.settings.accelerations_mps2: expected names among {', '.join(rig.movers)}": (
                    settings.accelerations_mps2.keys() <= rig.movers.keys()
                ),
                f"rig.settings.fft_size: expected at least the period, {rig.waveform.period}": (
                    (settings.fft_size or np.inf) >= rig.waveform.period
                ),
            }
        )

    def configure(self, settings: keys.Settings) -> keys.Settings:
        assert isinstance(settings, VehiclesSettings)
        return settings.model_copy(
            update={"speed_mps": settings.speed_mps or 0.7 * settings.top_speed_mps}
        )

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        if mover in self.settings.headings_deg:
            return Point(agility, float(np.radians(self.settings.headings_deg[mover])))
        return (
            Point(agility)
            if self.settings.method == "delay-only"
            else super().body(mover, readings, agility)
        )

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """With a known acceleration ``a``, the paper's ``x ← A·x + B·a``."""
        motion, state = super().motion(belief, start_s, end_s, imu), belief.product
        known = self.settings.accelerations_mps2.get(mover := self.space_of(belief).mover)
        if known is None or (len(imu) and self.rig.imu_of(mover)):
            return motion
        push, boost_mps = np.zeros(state.size), np.append(known, 0.0) * (end_s - start_s)
        push[state.stored["position"]] = boost_mps * (end_s - start_s) / 2
        push[state.stored["velocity"]] = boost_mps
        return replace(motion, step=lambda states: motion.step(states) + push)

    def observable(self, kind: type[Observable], readings: Readings) -> Observable:
        return (kind if self.settings.method == "likelihood" else Published)(self.setup, readings)

    def make_planner(self) -> Planner:
        kind = Coded if self.settings.method == "likelihood" else _Differenced
        return kind(self.rig, self.settings.code_length, self.settings.track)

    def policy(self, mover: str) -> Policy:
        return replace(super().policy(mover), is_filtered=self.settings.track)


class _Differenced(Coded):
    def runs(self, surface: Surface, count: int, is_tracked: bool) -> Complexes:
        """In pairs that differ in one element."""
        profiles, pairs = np.tile(chirp(surface.size), (count, 1)), np.arange(count // 2)
        profiles[2 * pairs + 1, pairs % 2] *= -1
        return profiles


class Published(Paths):
    """The length and the cosine of each path, neglecting what Doppler leaks between codes."""

    def band(self, ends: Ends, grid: Grid) -> int:
        return 1

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        return [(mover, each) for mover in predictions for each in self.acquire(mover)]

    def acquire(self, mover: str) -> list[Detection]:
        pairs = [(link, block) for ends, block in self.blocks.items() for link in self.groups[ends]]
        return [
            each
            for link, block in pairs
            if link.mover == mover and (each := self._estimate(link, block))
        ]

    def _estimate(self, link: Link, block: Block) -> Detection | None:
        plan, settings = self.heard.plan, self.setup.settings
        assert isinstance(settings, VehiclesSettings)
        profiles, length, since_s = (
            plan.profiles[link.sight],
            settings.code_length or 0,
            block.grid.since_s,
        )
        waves_per_m = block.grid.frequency_hz[0] / SPEED_OF_LIGHT_MPS
        despread = (
            block.values
            * np.isfinite(block.noise_variance)
            * (profiles[:, -1:] / profiles[0, -1]).conj()
        )

        def differences(values: Complexes) -> Complexes:
            """``[pair, element, ...]``, of the paper's (5) and (6)."""
            means = values.reshape(-1, 2, 2, length, *values.shape[1:]).mean(3)
            return means[:, :, 0] - means[:, :, 1]

        pitch = np.diff(waves_per_m).min()
        size = settings.fft_size or _DELAY_PADDING * len(waves_per_m)
        padded = np.zeros((len(profiles) // (4 * length), 2, size), complex)
        padded[..., np.rint(waves_per_m / pitch).astype(int)] = differences(despread)
        by_delay = fft.ifft(padded)
        # Only the strongest delays can hold the peak of the 2D FFT.
        delays = np.argsort((np.abs(by_delay) ** 2).sum((0, 1)))[-(size // len(waves_per_m)) :]
        power = (np.abs(fft.fft(by_delay[..., delays], _DOPPLER_POINTS, axis=0)) ** 2).sum(1)
        row, column = np.unravel_index(power.argmax(), power.shape)
        step_m = 1 / (pitch * padded.shape[-1])
        doppler_hz, length_m = (
            fft.fftfreq(_DOPPLER_POINTS, since_s[4 * length] - since_s[0])[row],
            delays[column] * step_m,
        )

        flat = despread @ np.exp(2j * np.pi * waves_per_m * length_m) / len(waves_per_m)
        first, second = (
            differences(flat * np.exp(-2j * np.pi * doppler_hz * since_s)).mean(0) / profiles[0, :2]
        )
        snr = np.abs(first * second) / 4 * block.values.size / 2 / np.median(block.noise_variance)
        if not (snr > _LEAST_SNR and length_m < 1.2 * self.extents_m[link][1]):
            return None
        turn, per_metre = (
            phase_per_cosine(link, REFLECTION[0], self.setup.wavelength_m),
            2 * np.pi * waves_per_m.std(),
        )
        variances = np.array([step_m**2 / 12 + 1 / (4 * snr * per_metre**2), 1 / (snr * turn**2)])
        if not settings.track:
            variances[:] = _UNWEIGHTED**2
        count = 1 if settings.method == "delay-only" else 2
        model = self.setup.model(link, [RANGE, REFLECTION[0]][:count], plan.centre_s)
        value = np.array([length_m, np.angle(second / first) / turn])[:count]
        return self.detection(model, "", value, np.diag(variances[:count]), noise=Noise.MODELLED)

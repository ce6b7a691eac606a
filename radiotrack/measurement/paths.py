"""ToA, Doppler, AoD, AoA and the directions at surfaces, from coherent responses.

All the links from one transmit antenna to one receiver are fitted together by the path estimator.
Multipath is searched for only where the fit about the prediction leaves too much.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Caveat, Clutter, EstimatedPath, Fit, estimate_paths
from radiotrack.estimation.direct_path import DirectPath
from radiotrack.measurement.base import Guides, Observable, Readings, Setup
from radiotrack.measurement.levels import true_levels
from radiotrack.measurement.models import RANGE, RANGE_RATE
from radiotrack.measurement.template import Grid, Template, cosines_at
from radiotrack.measurement.timing import direct_length_m, reference_of, strongest_lengths_m
from radiotrack.ofdm.reference import referenced
from radiotrack.receiver import Expected
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.observation import Observation
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_SIGMAS = 5.0
"""How far about a prediction to search."""
_TOP_SPEEDS = 2.0
"""With no prediction, how many times the usual speed is searched."""
_FALSE_ALARM = 1e-4
_DOUBTFUL = Caveat.AMBIGUOUS | Caveat.ALIASED
_BAND_CYCLES = 0.15
"""The most that a path may turn across subcarriers that are averaged into one."""
_ROOM_ORDERS = 3
"""Of the polynomial over the slots that a still room follows, as an oscillator leaves it turning."""
_FAINTEST_SNR = 1e-3


class Block(NamedTuple):
    """What one receiver heard of one transmit antenna.

    Attributes:
        values: In the ``shape`` of its grid.
        noise_variance: That broadcasts to them, and is infinite where a capture was faulty.
        range_variance: Of the zero of its delays.
    """

    grid: Grid
    values: Complexes
    noise_variance: Floats
    range_variance: float


Ends = tuple[int, str]
"""A transmit antenna's first stream, and a receiver."""


class Paths(Observable):
    """The links of receivers whose captures are coherent, or that have a TDoA to give."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self.groups: dict[Ends, list[Link]] = {}
        for link in readings:
            self.groups.setdefault((link.stream, link.receiver.node), []).append(link)
        self.blocks: dict[Ends, Block] = {}
        self._direct: dict[Ends, DirectPath] = {}
        self._removed_m: dict[Ends, Floats] = {}
        self._acquired: dict[Ends, dict[Link, Observation]] = {}
        self._plane: dict[Link, tuple[bytes, Template]] = {}
        self._crowded: set[Ends] = set()
        self.extents_m = {
            link: self._extent_m(link) for link in readings if link.transmitter.seat is None
        }

    def _extent_m(self, link: Link) -> Floats:
        """``[2]`` the shortest and the longest that a link can be, with its clocks' errors."""
        space = self.setup.spaces[link.mover]
        prior, model = space.prior(space.area.centre_m), self.setup.model(link, [RANGE], 0.0)
        lengths_m = model(space.samples(prior.mean, 256))
        clocks = replace(prior, covariance=prior.covariance * (np.arange(space.manifold.dim) > 2))
        margin_m = 0.1 * np.ptp(lengths_m) + _SIGMAS * model.spread(clocks).item()
        return np.array([lengths_m.min() - margin_m, lengths_m.max() + margin_m])

    def expected(self, plan: Plan, receiver: str, guides: Mapping[str, Belief]) -> Expected | None:
        """The direct links from satellites, by their ephemerides and the prediction."""
        since_s, found = self._since_s(plan), False
        lengths_m, rates_mps = np.zeros((2, len(since_s), self.setup.rig.streams))
        for (stream, name), (link, *_) in self.groups.items():
            if name == receiver and link.transmitter.seat is not None and link.mover in guides:
                run = self.setup.spaces[link.mover].at(
                    guides[link.mover].mean, plan.centre_s, since_s
                )
                geometry, streams, found = run.geometry(link), link.transmitter.streams, True
                self._removed_m[stream, name] = geometry.length_m + run.added_length_m(link)
                lengths_m[:, streams] = self._removed_m[stream, name][:, None]
                rates_mps[:, streams] = (geometry.rate_mps + run.added_rate_mps(link))[:, None]
        return (
            Expected(lengths_m / SPEED_OF_LIGHT_MPS, -rates_mps / self.setup.wavelength_m)
            if found
            else None
        )

    def _since_s(self, plan: Plan) -> Floats:
        return plan.time_s + self.setup.rig.waveform.capture_s / 2 - plan.centre_s

    def _grid(self, link: Link, plan: Plan, frequency_hz: Floats) -> Grid:
        """With no zero for the delays, an array of streams would read a delay as an AoD."""
        rig, streams = self.setup.rig, link.transmitter.streams
        is_referenced = reference_of(rig, link) != "none"
        frequency_hz = frequency_hz[streams][: None if is_referenced else 1]
        channels = rig.radios[link.receiver.node].antennas[0].channels
        return Grid(
            self._since_s(plan), channels, frequency_hz, is_referenced or rig.timing.sequenced
        )

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        """Give the delays of every block their zero."""
        super().listen(plan, responses)
        rig, self.blocks, self._acquired = self.setup.rig, {}, {}
        starts_m: dict[tuple[str, str], Floats] = {}
        for ends, (link, *_) in self.groups.items():
            response, reference = responses[link.receiver.node], reference_of(rig, link)
            if reference == "cable":
                response = referenced(rig, link.receiver.node, response)
            grid, slots = self._grid(link, plan, response.frequency_hz), response.heard(link.stream)
            grid = grid._replace(removed_m=self._removed_m.pop(ends, 0.0))
            if 2 * slots.sum() < len(slots):
                continue
            values = response.values[:, : grid.channels, link.stream :][
                :, :, : len(grid.frequency_hz)
            ]
            waves_per_m, range_variance = grid.frequency_hz / SPEED_OF_LIGHT_MPS, 0.0
            noise = self._noise(link, values, response.noise_variance[:, : grid.channels].mean(-1))
            if reference == "direct path":
                direct = self._direct.setdefault(ends, DirectPath(waves_per_m[0]))
                seen_m = direct.find(
                    values[slots, 0, 0].mean(0), float(np.median(noise)) / slots.sum()
                )
                if seen_m is None:
                    continue
                values = values * phasor(waves_per_m * (seen_m - direct_length_m(link)))
                range_variance = direct.variance_m2
            elif reference == "none" and waves_per_m.size > 1:
                radios = link.transmitter.node, link.receiver.node
                if radios not in starts_m:  # the first link is put where it might be
                    whole = values[:, :, 0].reshape(
                        1 if grid.is_coherent else len(values), -1, waves_per_m.size
                    )
                    seen_m = strongest_lengths_m(whole, waves_per_m[0])
                    starts_m[radios] = seen_m - self.extents_m[link].mean()
                values = values * phasor(np.multiply.outer(starts_m[radios], waves_per_m))[:, None]
            self.blocks[ends] = self._block(
                ends, grid, values, np.where(slots, noise, np.inf), range_variance
            )

    def _noise(self, link: Link, values: Complexes, stated: Floats) -> Floats:
        """``[slot]``. Outdoors, fading and active surfaces add noise that differs by sub-band."""
        if link.transmitter.seat is None:
            return np.full(len(stated), np.median(stated))
        # Neighbouring subcarriers hold nearly the same signal, so their difference shows it.
        return np.mean(np.abs(np.diff(values)) ** 2, axis=(1, 2, 3), dtype=float) / 2 + 1e-300

    def _block(
        self, ends: Ends, grid: Grid, values: Complexes, noise: Floats, range_variance: float
    ) -> Block:
        """With subcarriers averaged as far as the longest link allows, where only links are left."""
        count, band = values.shape[-1], self.band(ends, grid)
        values = values.reshape(*values.shape[:-1], count // band, band).mean(-1)
        grid = grid._replace(
            frequency_hz=grid.frequency_hz.reshape(-1, count // band, band).mean(-1)
        )
        if not grid.is_coherent:
            kept = np.isfinite(noise)
            grid, values, noise = (
                grid._replace(since_s=grid.since_s[kept]),
                values[kept],
                noise[kept][:1],
            )
        shape = (len(noise), *[1] * (len(grid.shape) - 1))
        return Block(grid, values.reshape(grid.shape), noise.reshape(shape) / band, range_variance)

    def band(self, ends: Ends, grid: Grid) -> int:
        """How many neighbouring subcarriers are averaged into one."""
        links, count = self.groups[ends], grid.frequency_hz.shape[1]
        if self._clutter(links[0], grid) is None or count < 2:
            return 1
        longest_m = max(self.extents_m[link][1] for link in links)
        most = _BAND_CYCLES * SPEED_OF_LIGHT_MPS / (np.diff(grid.frequency_hz[0]).min() * longest_m)
        return max(
            (n for n in range(1, int(most) + 1) if count % (2 * n) == 0 and count >= 16 * n),
            default=1,
        )

    def _clutter(self, link: Link, grid: Grid) -> Clutter | None:
        """What stands still, between ends that do."""
        if not (
            link.transmitter.is_fixed
            and link.receiver.is_fixed
            and len(grid.since_s) > 2 * _ROOM_ORDERS
        ):
            return None
        return Clutter(
            0, np.vander(grid.since_s / np.abs(grid.since_s).max(), _ROOM_ORDERS).T.astype(complex)
        )

    def is_audible(self, link: Link, plan: Plan, belief: Belief) -> bool:
        """Whether a link is worth listening for, or steering at."""
        rig, limit_m = self.setup.rig, self.setup.settings.surface_range_m
        seat = link.transmitter.seat
        if seat is not None and rig.constellation().serving(plan.centre_s)[seat] < 0:
            return False
        if link.surface is None or link.surface.mover:
            return True
        geometry = self.setup.spaces[link.mover].at(belief.mean, plan.centre_s).geometry(link)
        faces = all(
            link.surface.mounted.pattern(geometry.towards(1, there)[2]) > 0 for there in (0, 2)
        )
        return faces and (
            limit_m is None
            or min(geometry.hops_m[at] for at in (0, 1) if link.moves(at, at + 1)) < limit_m
        )

    def template(
        self, link: Link, plan: Plan, grid: Grid, belief: Belief, sigmas: float = _SIGMAS
    ) -> Template:
        """About a prediction. An array on a mover that may be turned any way is searched in full."""
        places, space = range(len(link.terminals)), self.setup.spaces[link.mover]
        quantities = [
            RANGE,
            RANGE_RATE,
            *(each for place in places for each in cosines_at(link, place)),
        ]
        spread = self.setup.model(link, quantities, plan.centre_s).spread(belief)
        reach = dict(zip(quantities, sigmas * spread, strict=True))
        if reference_of(self.setup.rig, link) == "none":  # the sounder took some offset for Doppler
            del reach[RANGE_RATE]
        unknown = [at for at in places if link.terminals[at].mover and not space.body.is_oriented]
        return Template(self.setup, link, plan, grid, belief.mean, reach, unknown)

    def _plane_wave(self, link: Link, grid: Grid, limit: int) -> Template:
        """From anywhere. Its search grids are kept for as long as the beams stay the same."""
        setup, plan, space = self.setup, self.heard.plan, self.setup.spaces[link.mover]
        weights = [
            e[end.node]
            for end in link.terminals
            for e in (plan.beams, plan.profiles)
            if end.node in e
        ]
        key = b"".join(
            each.tobytes() for each in (*weights, grid.since_s.round(9), np.array(limit))
        )
        if link not in self._plane or self._plane[link][0] != key:
            shortest_m, longest_m = self.extents_m[link]
            reach = {RANGE: (longest_m - shortest_m) / 2}
            if limit > 1 and grid.frequency_hz.shape[1] > 1:  # multipath may be of any length
                reach[RANGE] = 0.5 * SPEED_OF_LIGHT_MPS / np.diff(grid.frequency_hz[0]).min()
                shortest_m = (
                    max(shortest_m, -0.02 * reach[RANGE])
                    if longest_m < 2 * reach[RANGE]
                    else -0.02 * reach[RANGE]
                )
            if reference_of(setup.rig, link) != "none":
                reach[RANGE_RATE] = _TOP_SPEEDS * setup.speed_mps * (len(link.terminals) - 1)
            state, everywhere = space.prior(space.area.centre_m).mean, range(len(link.terminals))
            around_m = shortest_m + reach[RANGE]
            self._plane[link] = (
                key,
                Template(setup, link, plan, grid, state, reach, everywhere, around_m, limit),
            )
        return self._plane[link][1]

    def _fit(self, ends: Ends, templates: Sequence[Template]) -> Fit:
        block = self.blocks[ends]
        has_multipath = any(each.model.limit > 1 for each in templates)
        return estimate_paths(
            block.values,
            [each.model for each in templates],
            block.noise_variance,
            false_alarm=_FALSE_ALARM,
            clutter=self._clutter(self.groups[ends][0], block.grid),
            snapshot_axis=None if block.grid.is_coherent or len(block.grid.since_s) == 1 else 0,
            dynamic_range_db=self.setup.settings.dynamic_range_db if has_multipath else 60.0,
            model_error=0,
        )

    def _multipath(self, ends: Ends, fewer: int) -> list[Template]:
        """The model of whatever else arrives, where a direct link is not from a satellite."""
        link, limit = self.groups[ends][0], self.setup.settings.max_paths - fewer
        if link.surface or link.transmitter.seat is not None or limit < 1:
            return []
        return [self._plane_wave(link, self.blocks[ends].grid, limit)]

    def follow(self, guides: Guides) -> list[tuple[str, Observation]]:
        plan, found = self.heard.plan, []
        for ends, block in self.blocks.items():
            links = [
                e
                for e in self.groups[ends]
                if e.mover in guides and self.is_audible(e, plan, guides[e.mover])
            ]
            templates = [
                self.template(link, plan, block.grid, guides[link.mover]) for link in links
            ]
            if not templates:
                continue
            fit = None if ends in self._crowded else self._fit(ends, templates)
            wide = []
            if fit is None or not fit.paths or Caveat.POOR_FIT in fit.paths[0].caveats:
                wide = self._multipath(ends, 1)
            if fit is None or wide:
                fit = self._fit(ends, templates + wide)
            others = [
                (each, path) for each in wide for path in fit.paths if path.model is each.model
            ]
            (self._crowded.add if others else self._crowded.discard)(ends)
            for template in templates:
                paths = [
                    (template, e)
                    for e in fit.paths
                    if e.model is template.model and not e.caveats & _DOUBTFUL
                ]
                # After a manoeuvre the link is among the multipath.
                paths += others if template.link.surface is None and not paths else []
                if paths:
                    guide = guides[template.link.mover]
                    found.append((template.link.mover, self._observed(block, paths, guide)))
        return found

    def acquire(self, mover: str) -> list[Observation]:
        for ends, block in self.blocks.items():
            links = [link for link in self.groups[ends] if link in self.extents_m]
            if ends in self._acquired or not any(link.mover == mover for link in links):
                continue
            templates = self._multipath(ends, 0)
            templates += [self._plane_wave(link, block.grid, 1) for link in links if link.surface]
            fit, self._acquired[ends] = self._fit(ends, templates), {}
            for template in templates:
                if paths := [(template, e) for e in self._earliest(template, fit)]:
                    self._acquired[ends][template.link] = self._observed(block, paths, None)
        return [
            each
            for seen in self._acquired.values()
            for link, each in seen.items()
            if link.mover == mover
        ]

    def _earliest(self, template: Template, fit: Fit) -> list[EstimatedPath]:
        """The first path, and the next if it is the stronger, for the first may be a false alarm."""
        paths = [path for path in fit.paths if path.model is template.model]
        if len(paths) > 1 and RANGE in template.quantities:
            # Lengths alias, so they are counted from a little before that of the strongest.
            period_m, strongest_m = (
                getattr(template.model.factors[0], "period", np.inf),
                paths[0]["range"],
            )
            paths.sort(key=lambda path: (path["range"] - strongest_m + period_m / 4) % period_m)
        return [path for path in paths[:2] if path.snr >= paths[0].snr]

    def covariance(
        self, template: Template, block: Block, path: EstimatedPath, guide: Belief | None
    ) -> Floats:
        """``[quantity, quantity]`` what to believe of a path."""
        return path.covariance()

    def _observed(
        self, block: Block, paths: Sequence[tuple[Template, EstimatedPath]], guide: Belief | None
    ) -> Observation:
        options = []
        for template, path in paths:
            is_plane = any(template is each for _, each in self._plane.values())
            covariance = self.covariance(template, block, path, None if is_plane else guide)
            covariance = covariance + np.diag(self._floors(template, block, path, is_plane))
            options.append(self._as_read(template, template.value(path), covariance))
        rivals = tuple((each.value, each.covariance) for each in options[1:])
        is_real = self.setup.rig.radios[paths[0][0].link.receiver.node].hardware is not None
        return replace(options[0], rivals=rivals, is_rough=guide is None, is_nominal=is_real)

    def _floors(
        self, template: Template, block: Block, path: EstimatedPath, is_plane: bool
    ) -> Floats:
        """``[quantity]`` variances: the settings', and what a plane wave gets wrong close by."""
        settings, link, floors = self.setup.settings, template.link, []
        radius_m = is_plane * max(each.mounted.radius_m for each in link.terminals)
        near_m = max(self.extents_m[link].mean() / 8, 1.0) if is_plane else 1.0
        for quantity in template.quantities:
            if quantity is RANGE:
                floors.append(
                    settings.length_floor_m**2 + block.range_variance + (radius_m / 3) ** 2
                )
            elif quantity is RANGE_RATE:
                floors.append(settings.rate_floor_mps**2)
            else:
                floors.append(
                    np.radians(settings.direction_floor_deg) ** 2 + (radius_m / near_m) ** 2
                )
        return np.array(floors)

    def _as_read(
        self, template: Template, value: Floats, covariance: Floats, time_s: float | None = None
    ) -> Observation:
        """Of those of a template's quantities that the rig can use."""
        link = template.link
        rows = [row for row, each in enumerate(template.quantities) if each in self.readings[link]]
        rows = [row for row in rows if np.isfinite(covariance[row, row])]
        time_s = self.heard.plan.centre_s if time_s is None else time_s
        model = self.setup.model(link, [template.quantities[row] for row in rows], time_s)
        return self.observation(model, "", value[rows], covariance[np.ix_(rows, rows)])

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Observation]:
        """Of every link, however faint, each as if the others were not there."""
        rig, found = self.setup.rig, []
        frequency_hz = rig.bins * rig.waveform.spacing_hz
        links = [link for link in self.links_of(mover) if self.is_audible(link, plan, truth)]
        templates = [
            self.template(e, plan, self._grid(e, plan, frequency_hz), truth, 0.0) for e in links
        ]
        for template, (gain, noise, snr) in zip(
            templates, true_levels(self.setup, templates, plan, truth, conditions), strict=True
        ):
            grid = template.grid
            if snr > _FAINTEST_SNR:
                is_free = not grid.is_coherent and len(grid.since_s) > 1
                noise = noise[: 1 if is_free else None].reshape(-1, *[1] * (len(grid.shape) - 1))
                information = fisher_information(
                    [template.path(gain)], grid.shape, noise,
                    clutter=self._clutter(template.link, grid), snapshot_axis=0 if is_free else None,
                )  # fmt: skip
                value = template.value(template.path(gain))
                found.append(
                    self._as_read(template, value, cramer_rao_bound(information), plan.centre_s)
                )
        return [each for each in found if len(each.value)]

"""ToA, Doppler, AoD, AoA and the directions at surfaces, from coherent responses.

All the links from one transmit antenna to one receiver are fitted together by the path estimator.
They are refined from their predictions, along with the multipath of the epoch before, and there is
a search only where that leaves too much.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Caveat, EstimatedPath, Fit, Path, estimate_paths
from radiotrack.estimation.paths.likelihood import MODEL_ERROR, most_misfit
from radiotrack.measurement.base import Predictions, Readings, Setup
from radiotrack.measurement.blocks import SIGMAS, Block, Coherent, Ends, widest_band
from radiotrack.measurement.curvature import CurvedModel, sensitivity_of
from radiotrack.measurement.levels import true_levels
from radiotrack.measurement.models import RANGE, RANGE_RATE, Quantity
from radiotrack.measurement.multipath import Multipath
from radiotrack.measurement.template import Grid, Template, cosines_at
from radiotrack.measurement.timing import reference_of
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

_TOP_SPEEDS = 2.0
"""With no prediction, how many times the usual speed is searched."""
_TOP_TURNS = 3.0
"""How many times the usual rate of turn a mover may reach."""
_FALSE_ALARM = 1e-4
_DOUBTFUL = Caveat.AMBIGUOUS | Caveat.ALIASED
_UNSETTLED = Caveat.POOR_FIT | Caveat.OUTSIDE
_THRESHOLD_SNR = 20.0
"""Near the threshold of detection an estimate falls short of its bound. At this SNR its variance is
twice that, for a path of six parameters on the emulator."""
_FAINTEST_SNR = 1e-3
_SLIGHT_ERROR = 1e-3
"""A model error that leaves it to the residual to say how large it is, and hides no weak link."""
_SKY_BANDS = 200
"""Of a satellite's subcarriers. In fewer, a faint echo would raise the noise that a fit finds."""

Reach = Mapping[Quantity, float]


class PathEstimate(NamedTuple):
    """One path of a template.

    Attributes:
        value: ``[quantity]`` as the template orders them.
        covariance: The estimator's own, or the Cramér-Rao bound (CRB).
        noise_variance: That broadcasts to the template's grid.
        snr: Over the whole epoch, against the noise as the fit feels it.
        range_variance: Of the zero of its delay.
        sensitivity: Of its value to the wave's curvature, if that matters.
    """

    template: Template
    value: Floats
    covariance: Floats
    noise_variance: Floats
    snr: float
    range_variance: float = 0.0
    sensitivity: Floats | None = None

    @classmethod
    def of(cls, template: Template, block: Block, path: EstimatedPath) -> "PathEstimate":
        """From a path that was fitted to a block."""
        noise, excess = block.noise_variance, 1 + (_THRESHOLD_SNR / path.snr) ** 2
        return cls(
            template, template.value(path, noise), excess * path.covariance(),
            noise, path.snr / (excess * path.widening),
            block.range_variance, sensitivity_of(template, noise, path.snr),
        )  # fmt: skip


class Paths(Coherent):
    """The links of receivers whose captures are coherent, or that have a TDoA to give."""

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self._acquired: dict[Ends, dict[Link, Detection]] = {}
        self._plane: dict[Link, tuple[bytes, Template]] = {}
        self._others = {ends: Multipath() for ends in self.groups}

    def listen(self, plan: Plan, responses: Mapping[str, Response]) -> None:
        super().listen(plan, responses)
        self._acquired = {}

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

    def _unknown(self, link: Link) -> list[int]:
        """The places of arrays on a mover that may be turned any way. They are searched in full."""
        if self.setup.spaces[link.mover].body.is_oriented:
            return []
        return [place for place, each in enumerate(link.terminals) if each.mover]

    def _reach(self, link: Link, belief: Belief) -> Reach:
        """How far about its prediction each quantity is sought."""
        plan, places = self.heard.plan, range(len(link.terminals))
        quantities = [
            RANGE,
            RANGE_RATE,
            *(each for place in places for each in cosines_at(link, place)),
        ]
        spread = self.setup.model(link, quantities, plan.centre_s).spread(belief)
        reach = dict(zip(quantities, (SIGMAS * spread).tolist(), strict=True))
        if reference_of(self.setup.rig, link) == "none":  # the sounder took some offset for Doppler
            del reach[RANGE_RATE]
        return reach

    def _narrowed(
        self, block: Block, reaches: Mapping[Link, Reach], predictions: Predictions
    ) -> Block:
        """From a satellite, only what the sounder left of each link's delay need be resolved."""
        if next(iter(reaches)).transmitter.seat is None:
            return block
        longest_m, removed_m = 1e-9, np.mean(block.grid.removed_m)
        for link, reach in reaches.items():
            now = self.setup.spaces[link.mover].at(
                predictions[link.mover].mean, self.heard.plan.centre_s
            )
            left_m = now.geometry(link).length_m + now.added_length_m(link) - removed_m
            longest_m = max(longest_m, abs(float(left_m)) + reach[RANGE])
        return block.banded(widest_band(block.grid, longest_m, _SKY_BANDS))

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

    def _fit(
        self,
        block: Block,
        templates: Sequence[Template],
        start: Sequence[Path] = (),
        search: bool = True,
    ) -> Fit:
        """What a search leaves beyond the noise is model error, which does not average out."""
        link = templates[0].link
        has_multipath = any(each.model.limit > 1 for each in templates)
        estimate = partial(
            estimate_paths,
            block.values,
            [each.model for each in templates],
            block.noise_variance,
            false_alarm=_FALSE_ALARM,
            clutter=self.clutter(link, block.grid),
            snapshot_axis=block.grid.snapshot_axis,
            dynamic_range_db=self._dynamic_range_db(link, block.grid) if has_multipath else 60.0,
            interference=block.interference,
            search=search,
        )
        if self._is_real(link):
            return estimate(start=start, model_error=MODEL_ERROR)
        fit = estimate(start=start, model_error=0.0)
        if search and fit.paths and _is_misfit(fit):
            return estimate(start=fit.paths, model_error=_SLIGHT_ERROR)
        return fit

    def _dynamic_range_db(self, link: Link, grid: Grid) -> float:
        """An array that turns within the epoch leaves a misfit, which is no multipath."""
        body = self.setup.spaces[link.mover].body
        radius_m = max(end.mounted.radius_m for end in link.terminals if end.mover)
        turn = _TOP_TURNS * body.agility.turn_rate * grid.since_s.std()
        phase = 2 * np.pi * radius_m / self.setup.wavelength_m * turn
        return min(self.setup.settings.dynamic_range_db, max(-20 * np.log10(phase + 1e-30), 10.0))

    def _multipath(self, ends: Ends, fewer: int) -> list[Template]:
        """The model of whatever else arrives, where a direct link is not from a satellite."""
        link, limit = self.groups[ends][0], self.setup.settings.max_paths - fewer
        if link.surface or link.transmitter.seat is not None or limit < 1:
            return []
        return [self._plane_wave(link, self.blocks[ends].grid, limit)]

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        plan, found = self.heard.plan, []
        audible = [
            (ends, link)
            for ends in self.blocks
            for link in self.groups[ends]
            if link.mover in predictions and self.is_audible(link, plan, predictions[link.mover])
        ]
        # All links in a row, so that those of a mover share its sigma points.
        reaches: dict[Ends, dict[Link, Reach]] = {ends: {} for ends, _ in audible}
        for ends, link in audible:
            reaches[ends][link] = self._reach(link, predictions[link.mover])
        for ends, own in reaches.items():
            block = self._narrowed(self.blocks[ends], own, predictions)
            templates = [
                Template(self.setup, link, plan, block.grid, predictions[link.mover].mean, reach,
                         self._unknown(link))
                for link, reach in own.items()
            ]  # fmt: skip
            wide = self._multipath(ends, 1)
            fit = self._fit_about(block, self._others[ends], templates, wide)
            others = [(each, path) for each in wide for path in _paths_of(each, fit)]
            self._others[ends].update([path for _, path in others])
            for template in templates:
                paths = [
                    (template, e) for e in _paths_of(template, fit) if not e.caveats & _DOUBTFUL
                ]
                if not paths and template.link.surface is None:
                    paths = others  # after a manoeuvre the link is among the multipath
                if paths:
                    mover = template.link.mover
                    estimates = [PathEstimate.of(kind, block, path) for kind, path in paths]
                    seen = self.observed(estimates, predictions[mover])
                    if seen.noise is Noise.MEASURED:
                        repeats = (
                            self._repeats(mover, predictions[mover]) if _is_misfit(fit) else 1.0
                        )
                        seen = replace(
                            seen, correlation_time=repeats, reduced_chi2=paths[0][1].widening
                        )
                    found.append((mover, seen))
        return found

    def _repeats(self, mover: str, prediction: Belief) -> float:
        """For how many epochs an error of the model stays alike: a wavelength of travel."""
        speed_mps = self.setup.speeds_mps(mover, prediction)[0]
        return self.setup.correlation_time(speed_mps, self.setup.wavelength_m)

    def _fit_about(
        self, block: Block, others: Multipath, templates: list[Template], wide: list[Template]
    ) -> Fit:
        """Climb from the predictions, and search only if that leaves a link or a residual."""
        start = [each.path(0j) for each in templates if each.is_sharp]
        is_sharp = len(start) == len(templates)
        start += [path for each in wide for path in others.expected(each.model)]
        used = templates + [e for e in wide if any(path.model is e.model for path in start)]
        fit = self._fit(block, used, start, search=not is_sharp)
        links = [path for each in templates for path in _paths_of(each, fit)]
        is_settled = len(links) == len(templates) and not any(e.caveats & _UNSETTLED for e in links)
        if is_settled or (not is_sharp and used == templates + wide):
            return fit
        inside = [path for path in fit.paths if Caveat.OUTSIDE not in path.caveats]
        return self._fit(block, templates + wide, inside)

    def acquire(self, mover: str) -> list[Detection]:
        for ends, block in self.blocks.items():
            links = [link for link in self.groups[ends] if link in self.extents_m]
            if ends in self._acquired or not any(link.mover == mover for link in links):
                continue
            templates = self._multipath(ends, 0)
            templates += [self._plane_wave(link, block.grid, 1) for link in links if link.surface]
            fit, self._acquired[ends] = self._fit(block, templates), {}
            for template in templates:
                if paths := [
                    PathEstimate.of(template, block, e) for e in self._earliest(template, fit)
                ]:
                    self._acquired[ends][template.link] = self.observed(paths, None)
        return [
            each
            for seen in self._acquired.values()
            for link, each in seen.items()
            if link.mover == mover
        ]

    def _earliest(self, template: Template, fit: Fit) -> list[EstimatedPath]:
        """The first path, and the next if it is the stronger: the first may be a false alarm."""
        paths = _paths_of(template, fit)
        if len(paths) > 1 and RANGE in template.quantities:
            # Lengths alias, so they count from a little before that of the strongest.
            period_m, strongest_m = (
                getattr(template.model.factors[0], "period", np.inf),
                paths[0]["range"],
            )
            paths.sort(key=lambda path: (path["range"] - strongest_m + period_m / 4) % period_m)
        return [path for path in paths[:2] if path.snr >= paths[0].snr]

    def covariance(self, path: PathEstimate, prediction: Belief) -> Floats:
        """``[quantity, quantity]`` what to believe of a path that was sought about a prediction."""
        return path.covariance

    def observed(self, paths: Sequence[PathEstimate], prediction: Belief | None) -> Detection:
        """Of a link that is one of some paths, the likeliest first."""
        options = []
        for path in paths:
            is_guided = prediction is not None and not path.template.is_plane
            covariance = (
                self.covariance(path, prediction) if prediction and is_guided else path.covariance
            )
            covariance = covariance + np.diag(self._floors(path))
            options.append(self._as_read(path._replace(covariance=covariance)))
        rivals = tuple((each.value, each.covariance) for each in options[1:])
        is_real = self._is_real(paths[0].template.link)
        return replace(
            options[0],
            aliases=rivals,
            is_rough=prediction is None,
            noise=Noise.MODELLED if is_real else Noise.MEASURED,
        )

    def _is_real(self, link: Link) -> bool:
        ends = link.transmitter, link.receiver
        return any(self.setup.rig.radios[end.node].hardware is not None for end in ends)

    def _floors(self, path: PathEstimate) -> Floats:
        """``[quantity]`` variances: the settings', and what a plane wave gets wrong close by."""
        settings, template = self.setup.settings, path.template
        length_m2 = settings.length_floor_m**2 + path.range_variance
        cosine = math.radians(settings.direction_floor_deg) ** 2
        if template.is_plane:
            radius_m = max(each.mounted.radius_m for each in template.link.terminals)
            near_m = max(self.extents_m[template.link].mean() / 8, 1.0)
            length_m2 += (radius_m / 3) ** 2
            cosine += (radius_m / near_m) ** 2
        floors = {RANGE: length_m2, RANGE_RATE: settings.rate_floor_mps**2}
        return np.array([floors.get(each, cosine) for each in template.quantities])

    def _as_read(self, path: PathEstimate) -> Detection:
        """Of those of its quantities that the rig can use."""
        template, link = path.template, path.template.link
        rows = [
            row
            for row, each in enumerate(template.quantities)
            if each in self.readings[link] and math.isfinite(path.covariance[row, row])
        ]
        model = self.setup.model(link, [template.quantities[e] for e in rows], template.time_s)
        if path.sensitivity is not None:
            model = CurvedModel(**vars(model), sensitivity=path.sensitivity[rows])
        return self.detection(model, "", path.value[rows], path.covariance[rows][:, rows])

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        return self.as_ideal(self.ideal_paths(mover, plan, truth, conditions))

    def as_ideal(self, paths: Sequence[PathEstimate]) -> list[Detection]:
        """What the rig can use of :meth:`ideal_paths`, with no floor under its covariance."""
        return [each for each in map(self._as_read, paths) if len(each.value)]

    def ideal_paths(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[PathEstimate]:
        """Of every link, however faint, each with its CRB as if the others were not there."""
        rig, found = self.setup.rig, []
        frequency_hz = rig.bins * rig.waveform.spacing_hz
        links = [link for link in self.links_of(mover) if self.is_audible(link, plan, truth)]
        templates = [
            Template(self.setup, e, plan, self.grid(e, plan, frequency_hz), truth.mean, {},
                     self._unknown(e))
            for e in links
        ]  # fmt: skip
        levels = true_levels(self.setup, templates, plan, truth, conditions)
        for template, (gain, noise, snr) in zip(templates, levels, strict=True):
            if snr <= _FAINTEST_SNR:
                continue
            grid, path = template.grid, template.path(gain)
            if grid.snapshot_axis is not None:
                noise = noise[:1]
            noise = noise.reshape(-1, *[1] * (len(grid.shape) - 1))
            clutter = self.clutter(template.link, grid)
            information = fisher_information(
                [path], grid.shape, noise, clutter=clutter, snapshot_axis=grid.snapshot_axis
            )
            bound = cramer_rao_bound(information)
            found.append(PathEstimate(template, template.value(path), bound, noise, snr))
        return found


def _is_misfit(fit: Fit) -> bool:
    return fit.misfit > most_misfit(fit.residual.size)


def _paths_of(template: Template, fit: Fit) -> list[EstimatedPath]:
    return [path for path in fit.paths if path.model is template.model]

"""ToA, Doppler, AoD, AoA and the directions at surfaces, from coherent responses.

All the links from one transmit antenna to one receiver are fitted together by the path estimator.
They are refined from their predictions, along with the multipath of the epoch before, and there is
a search only where that leaves too much. If the residual then shows that the model is not ideal,
the detections say so, and the error model learns how far to believe them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Caveat, EstimatedPath, Fit, Path, estimate_paths
from radiotrack.estimation.paths.likelihood import MODEL_ERROR, most_misfit
from radiotrack.estimation.significance import FALSE_ALARM, SIGMAS
from radiotrack.measurement.base import Predictions, Readings, Setup
from radiotrack.measurement.blocks import Block, Coherent, Ends, widest_band
from radiotrack.measurement.curvature import CurvedModel, sensitivity_of
from radiotrack.measurement.levels import true_levels
from radiotrack.measurement.models import RANGE, RANGE_RATE, LinkModel, Quantity, peers_of
from radiotrack.measurement.multipath import Echoes, expected, followed
from radiotrack.measurement.template import Grid, Template, cosines_at, template_of
from radiotrack.measurement.timing import reference_of
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

_TOP_SPEEDS = 2.0
"""With no prediction, how many times the usual speed is searched."""
_SLIGHT_ERROR = 1e-3
"""A model error that leaves it to the residual to say how large it is, and hides no weak link."""
_DOUBTFUL = Caveat.AMBIGUOUS | Caveat.ALIASED
_UNSETTLED = Caveat.POOR_FIT | Caveat.OUTSIDE

Reach = Mapping[Quantity, float]


class Paths(Coherent):
    """The links of receivers whose captures are coherent, or that have a TDoA to give.

    Its memory also has ``("echoes", ends)``: the paths of each block that were no link's.
    """

    def __init__(self, setup: Setup, readings: Readings) -> None:
        super().__init__(setup, readings)
        self._acquired: dict[Ends, dict[Link, Detection]] = {}
        self._plane: dict[Link, tuple[bytes, Template]] = {}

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

    def _models(self, links: Sequence[Link], time_s: float) -> dict[Link, LinkModel]:
        """With no quantities yet. Those of one mover and one kind are read together."""
        return {
            link: LinkModel(self.setup.spaces[link.mover], link, (), time_s, peers=peers)
            for link, peers in peers_of(links).items()
        }

    def _reaches(self, model: LinkModel, prediction: Belief) -> dict[Link, Reach]:
        """For a link and its peers, how far about its prediction each quantity is sought."""
        places = range(len(model.link.terminals))
        cosines = [e for link in model.peers for place in places for e in cosines_at(link, place)]
        quantities, reaches = [RANGE, RANGE_RATE, *dict.fromkeys(cosines)], {}
        spreads = replace(model, quantities=quantities).spreads(prediction, model.peers)
        for link, own in zip(model.peers, (SIGMAS * spreads).tolist(), strict=True):
            reaches[link] = dict(zip(quantities, own, strict=True))
            if reference_of(self.setup.rig, link) == "none":  # some offset was taken for Doppler
                del reaches[link][RANGE_RATE]
        return dict(reaches)

    def _narrowed(
        self, block: Block, reaches: Mapping[LinkModel, Reach], predictions: Predictions
    ) -> Block:
        """From a satellite, only what the sounder left of each link's delay need be resolved."""
        if next(iter(reaches)).link.transmitter.seat is None:
            return block
        longest_m, removed_m = 1e-9, np.mean(block.grid.removed_m)
        for model, reach in reaches.items():
            length_m = replace(model, quantities=[RANGE])(predictions[model.link.mover].mean).item()
            longest_m = max(longest_m, abs(length_m - removed_m) + reach[RANGE])
        return block.banded(widest_band(block.grid, longest_m))

    def _plane_wave(self, link: Link, grid: Grid, limit: int) -> Template:
        """From anywhere. Its search grids are kept for as long as the beams stay the same."""
        setup, plan, space = self.setup, self.heard.plan, self.setup.spaces[link.mover]
        nodes = [end.node for end in link.terminals]
        weights = [e[node] for node in nodes for e in (plan.beams, plan.profiles) if node in e]
        key = b"".join(each.tobytes() for each in (*weights, grid.since_s, np.array(limit)))
        if link not in self._plane or self._plane[link][0] != key:
            shortest_m, longest_m = self.extents_m[link]
            reach = {RANGE: (longest_m - shortest_m) / 2}
            if limit > 1 and grid.frequency_hz.shape[1] > 1:  # multipath may be of any length
                reach[RANGE] = 0.5 * SPEED_OF_LIGHT_MPS / np.diff(grid.frequency_hz[0]).min()
                does_alias = longest_m >= 2 * reach[RANGE]
                shortest_m = max(-np.inf if does_alias else shortest_m, -0.02 * reach[RANGE])
            if reference_of(setup.rig, link) != "none":
                reach[RANGE_RATE] = _TOP_SPEEDS * setup.speed_mps * (len(link.terminals) - 1)
            model = self._models(list(self.extents_m), plan.centre_s)[link]
            around_m = shortest_m + reach[RANGE]
            state = space.prior(space.area.centre_m).mean
            self._plane[link] = (
                key,
                Template(model, plan, grid, state, reach, None, around_m, limit),
            )
        return self._plane[link][1]

    def _fit(
        self,
        block: Block,
        templates: Sequence[Template],
        start: Sequence[Path] = (),
        search: bool = True,
    ) -> tuple[Fit, Noise]:
        """With an ideal model, unless that leaves more than noise: then with model error."""
        has_multipath = any(each.limit > 1 for each in templates)
        estimate = partial(
            estimate_paths,
            block.values,
            templates,
            block.noise_variance,
            false_alarm=FALSE_ALARM,
            clutter=self.clutter(templates[0].link, block.grid),
            snapshot_axis=block.grid.snapshot_axis,
            dynamic_range_db=self.setup.settings.dynamic_range_db if has_multipath else 60.0,
            interference=block.interference,
            search=search,
        )
        fit = estimate(start=start, model_error=0.0)
        flawed = partial(estimate, start=fit.paths, model_error=_SLIGHT_ERROR)
        is_misfit = bool(fit.paths) and fit.misfit > most_misfit(fit.residual.size)
        may_mimic = has_multipath and len(fit.paths) > 1  # model error can pass for paths
        if search and (
            is_misfit or (may_mimic and len(flawed(search=False).paths) < len(fit.paths))
        ):
            return flawed(), Noise.MODELLED
        is_poor = any(Caveat.POOR_FIT in path.caveats for path in fit.paths)
        return fit, Noise.MODELLED if is_poor else Noise.MEASURED

    def _multipath(self, ends: Ends, fewer: int) -> list[Template]:
        """The model of whatever else arrives, where a direct link is not from a satellite."""
        link, limit = self.groups[ends][0], self.setup.settings.max_paths - fewer
        if link.surface or link.transmitter.seat is not None or limit < 1:
            return []
        return [self._plane_wave(link, self.blocks[ends].grid, limit)]

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        plan = self.heard.plan
        audible = [
            link
            for ends in self.blocks
            for link in self.groups[ends]
            if link.mover in predictions and self.is_audible(link, plan, predictions[link.mover])
        ]
        models, reaches, found = self._models(audible, plan.centre_s), dict[Link, Reach](), []
        for link, model in models.items():
            if link not in reaches:
                reaches |= self._reaches(model, predictions[link.mover])
        for ends in self.blocks:
            if own := {models[e]: reaches[e] for e in self.groups[ends] if e in models}:
                found += self._follow_block(ends, own, predictions)
        return found

    def _follow_block(
        self, ends: Ends, reaches: Mapping[LinkModel, Reach], predictions: Predictions
    ) -> list[tuple[str, Detection]]:
        plan, block = self.heard.plan, self._narrowed(self.blocks[ends], reaches, predictions)
        templates = [
            Template(
                e, plan, block.grid, predictions[e.link.mover].mean, reach, block.noise_variance
            )
            for e, reach in reaches.items()
        ]
        wide, echoes, found = self._multipath(ends, 1), self.memory.get(("echoes", ends), ()), []
        fit, noise = self._fit_about(block, templates, wide, echoes)
        others = [path for path in fit.paths if path.model in wide]
        self.memory["echoes", ends] = followed(echoes, others)
        for template in templates:
            link = template.link
            paths = [e for e in fit.paths if e.model is template and not e.caveats & _DOUBTFUL]
            if not paths and link.surface is None:
                paths = others  # after a manoeuvre the link is among the multipath
            if paths:
                detection = self.observed(paths, predictions[link.mover], block, noise)
                found.append((link.mover, detection))
        return found

    def _fit_about(
        self, block: Block, templates: list[Template], wide: list[Template], echoes: Echoes
    ) -> tuple[Fit, Noise]:
        """Climb from the predictions, and search only if that leaves a link or a residual."""
        start = [each.path(0j) for each in templates if each.is_sharp]
        if len(start) == len(templates):
            start += [path for each in wide for path in expected(echoes, each)]
            fit, noise = self._fit(block, templates + wide, start, search=False)
            links = [path for path in fit.paths if path.model in templates]
            if len(links) == len(templates) and not any(e.caveats & _UNSETTLED for e in links):
                return fit, noise
            start = [path for path in fit.paths if Caveat.OUTSIDE not in path.caveats]
        return self._fit(block, templates + wide, start)

    def acquire(self, mover: str) -> list[Detection]:
        for ends, block in self.blocks.items():
            links = [link for link in self.groups[ends] if link in self.extents_m]
            if ends in self._acquired or not any(link.mover == mover for link in links):
                continue
            templates = self._multipath(ends, 0)
            templates += [self._plane_wave(link, block.grid, 1) for link in links if link.surface]
            fit, noise = self._fit(block, templates)
            self._acquired[ends] = {
                template.link: self.observed(paths, None, block, noise)
                for template in templates
                if (paths := self._earliest(template, fit))
            }
        blocks = self._acquired.values()
        return [each for own in blocks for link, each in own.items() if link.mover == mover]

    def _earliest(self, template: Template, fit: Fit) -> list[EstimatedPath]:
        """The first path, and the next if it is the stronger: the first may be a false alarm."""
        paths = [path for path in fit.paths if path.model is template]
        if len(paths) > 1 and RANGE in template.quantities:
            # Lengths alias, so they count from a little before that of the strongest.
            period_m = getattr(template.factors[0], "period", np.inf)
            strongest_m = paths[0]["range"]
            paths.sort(key=lambda path: (path["range"] - strongest_m + period_m / 4) % period_m)
        return [path for path in paths[:2] if path.snr >= paths[0].snr]

    def covariance(self, path: EstimatedPath, prediction: Belief) -> Floats:
        """``[quantity, quantity]`` what to believe of a path that was sought about a prediction."""
        return path.covariance()

    def observed(
        self,
        paths: Sequence[EstimatedPath],
        prediction: Belief | None,
        block: Block | None = None,
        noise: Noise = Noise.MEASURED,
    ) -> Detection:
        """Of a link that is one of some paths of one template, the likeliest first.

        Args:
            block: That they were fitted to, if they were.
        """
        template = template_of(paths[0])
        guide = None if template.is_plane else prediction
        floors = np.diag(self._floors(template, block.range_variance if block else 0.0))
        options = [
            (template.value(e), floors + (self.covariance(e, guide) if guide else e.covariance()))
            for e in paths
        ]
        # What the path would feel of the errors that even a calibrated array is left with.
        usual = 1 + MODEL_ERROR**2 * paths[0].snr / min(template.grid.shape, default=1)
        return self._as_read(
            template,
            options,
            sensitivity_of(template, paths[0].snr) if block else None,
            is_rough=prediction is None,
            noise=noise,
            reduced_chi2=max(paths[0].widening / usual, 1.0),
        )

    def _floors(self, template: Template, zero_m2: float) -> list[float]:
        """``[quantity]`` variances: the settings', the delays' zero's, and a near plane wave's."""
        settings = self.setup.settings
        length_m2 = settings.length_floor_m**2 + zero_m2
        cosine = math.radians(settings.direction_floor_deg) ** 2
        if template.is_plane:
            radius_m = max(each.mounted.radius_m for each in template.link.terminals)
            near_m = max(self.extents_m[template.link].mean() / 8, 1.0)
            length_m2 += (radius_m / 3) ** 2
            cosine += (radius_m / near_m) ** 2
        floors = {RANGE: length_m2, RANGE_RATE: settings.rate_floor_mps**2}
        return [floors.get(each, cosine) for each in template.quantities]

    def _as_read(
        self,
        template: Template,
        options: Sequence[tuple[Floats, Floats]],
        sensitivity: Floats | None = None,
        **more: Any,
    ) -> Detection:
        """Of those quantities that the rig can use, from a value and covariance and any aliases."""
        read, is_known = self.readings[template.link], np.isfinite(options[0][1].diagonal())
        rows = [row for row, e in enumerate(template.quantities) if e in read and is_known[row]]
        model = replace(
            template.link_model,
            quantities=tuple([template.quantities[row] for row in rows]),
            time_s=self.heard.plan.centre_s if template.is_plane else template.link_model.time_s,
        )
        if sensitivity is not None:
            model = CurvedModel(**vars(model), sensitivity=sensitivity[rows])
        first, *aliases = [(value[rows], each[rows][:, rows]) for value, each in options]
        return self.detection(model, "", *first, aliases=tuple(aliases), **more)

    def ideal(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[Detection]:
        return self.as_ideal(self.ideal_paths(mover, plan, truth, conditions))

    def as_ideal(self, paths: Sequence[EstimatedPath]) -> list[Detection]:
        """What the rig can use of :meth:`ideal_paths`, with no floor under its covariance."""
        pairs = zip(map(template_of, paths), paths, strict=True)
        read = [self._as_read(e, [(e.value(path), path.covariance())]) for e, path in pairs]
        return [each for each in read if len(each.value)]

    def ideal_paths(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> list[EstimatedPath]:
        """Of every link, however faint, each with its CRB as if the others were not there."""
        frequency_hz = self.setup.rig.bins * self.setup.rig.waveform.spacing_hz
        links = [link for link in self.links_of(mover) if self.is_audible(link, plan, truth)]
        models = self._models(links, plan.centre_s)
        templates = [
            Template(models[e], plan, self.grid(e, plan, frequency_hz), truth.mean, {})
            for e in links
        ]
        levels, found = true_levels(self.setup, templates, plan, truth, conditions), []
        for template, (gain, noise, snr) in zip(templates, levels, strict=True):
            if not snr > 0:
                continue
            grid, path = template.grid, template.path(gain)
            noise = noise if grid.snapshot_axis is None else noise[:1]
            template.noise_variance = noise = noise.reshape(-1, *[1] * (len(grid.shape) - 1))
            clutter = self.clutter(template.link, grid)
            information = fisher_information(
                [path], grid.shape, noise, clutter=clutter, snapshot_axis=grid.snapshot_axis
            )
            found.append(EstimatedPath.of(path, snr, cramer_rao_bound(information)))
        return found

"""Satellites as a place on the ground sees them, in metres east, north and up of it.

Orbits are propagated by SGP4 through skyfield, with its built-in time scale. UT1 is taken to be
UTC, so that a recording does not depend on the version of skyfield's tables.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.constants import ANGVEL, DAY_S
from skyfield.framelib import itrs
from skyfield.sgp4lib import theta_GMST1982

from radiotrack.geometry import sphere
from radiotrack.geometry.tle import ElementSet
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats, Ints

_TT_MINUS_UTC_S = 69.184
_EARTH_RADIUS_M, _EARTH_GM = 6_378_135.0, 3.986008e14
_SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
_SGP4_ORIGIN_JD = 2433281.5

_ARC_S = 60
"""An orbit is a polynomial over each stretch of this length, true to well under a millimetre."""
_NODES = np.cos(np.pi * np.arange(8) / 7)
"""They include both ends, so that the stretches join."""
_LOOK_AHEAD_S = 30
_BELOW_HORIZON = math.radians(-5)
"""No low orbit climbs from here to the lowest mask within a stretch."""


class Flight(NamedTuple):
    """Where satellites are: ``[..., 3]`` position and velocity, and ``[..., 3, 3]`` body to world.

    A satellite's frame has x along its track and z away from the Earth's centre.
    """

    position_m: Floats
    velocity_mps: Floats
    rotation: Floats


def from_elements(sets: Sequence[ElementSet]) -> dict[str, Any]:
    """SGP4 models by catalogue number."""
    return {each.number: Satrec.twoline2rv(each.first, each.second) for each in sets}


def walker(
    planes: int,
    per_plane: int,
    phasing: int,
    spread: float,
    inclination: float,
    altitude_m: float,
    start: datetime,
) -> dict[str, Any]:
    """SGP4 models of circular orbits, named ``PLANE-PLACE``.

    Args:
        phasing: How far each plane leads the one before, in turns over the number of satellites.
        spread: The angle that the planes' nodes share: π for a star, 2π for a delta.
    """
    days = (start - _SGP4_ORIGIN).total_seconds() / DAY_S
    per_minute = 60 * math.sqrt(_EARTH_GM / (_EARTH_RADIUS_M + altitude_m) ** 3)
    models = {}
    for plane, place in np.ndindex(planes, per_plane):
        anomaly = 2 * np.pi * ((place + phasing * plane / planes) / per_plane % 1)
        orbit = inclination, anomaly, per_minute, spread * plane / planes
        models[f"{plane}-{place}"] = model = Satrec()
        model.sgp4init(WGS72, "i", 1, days, 0.0, 0.0, 0.0, 0.0, 0.0, *orbit)
    return models


class Constellation:
    """Some satellites, and which of them serve a site as they rise and set.

    Each of a number of seats keeps its satellite until that sinks below the mask. It then takes the
    free one that will stand highest half a minute later. Seats change hands on whole seconds.

    Args:
        models: By name, from :func:`walker` or :func:`from_elements`.
        site: Geodetic latitude and longitude in degrees, and height in metres.
        start: Time zero.
        mask: The least elevation, in radians.
    """

    def __init__(
        self,
        models: dict[str, Any],
        site: tuple[float, float, float],
        start: datetime,
        mask: float,
        seats: int,
    ) -> None:
        self.names, self._models = list(models), list(models.values())
        self._all, self._mask = SatrecArray(self._models), mask
        self._timescale = load.timescale(delta_t=_TT_MINUS_UTC_S, builtin=True)
        since = start - _SGP4_ORIGIN
        self._day = _SGP4_ORIGIN_JD + since.days
        self._start_s = since.seconds + since.microseconds * 1e-6
        self._date = start.astimezone(UTC).date()
        self._site_m = wgs84.latlon(*site).itrs_xyz.m
        latitude, longitude = np.radians(site[:2])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
        self._axes = np.stack([east, np.cross(up, east), up], axis=-1)
        self._seated = [np.full(seats, -1)]
        self._arcs: dict[tuple[int, int], Floats] = {}

    def serving(self, time_s: float) -> Ints:
        """``[seat]`` indices of satellites, or −1 where too few are up."""
        second = max(math.floor(time_s), 0)
        while len(self._seated) <= second + 1:
            self._seat_more()
        return self._seated[second + 1]

    def age_days(self, satellite: int, time_s: float) -> float:
        """How far a time is from the epoch of a satellite's elements, before it or after."""
        model, day = self._models[satellite], self._day + (self._start_s + time_s) / DAY_S
        return float(abs(day - model.jdsatepoch - model.jdsatepochF))

    def flight(self, satellites: Ints, time_s: Floats) -> Flight:
        """``[satellite, time, ...]`` as they were when they sent what reaches the site then."""
        arcs, within = np.divmod(time_s, _ARC_S)
        powers = (2 * within[:, None] / _ARC_S - 1) ** np.arange(len(_NODES))
        both = np.empty((len(satellites), len(time_s), 6))
        for arc in set(arcs.tolist()):
            terms = np.array([self._arc(each, int(arc)) for each in satellites.tolist()])
            both[:, arcs == arc] = powers[arcs == arc] @ terms.reshape(-1, len(_NODES), 6)
        position_m, velocity_mps = both[..., :3], both[..., 3:]
        up = sphere.unit(position_m + self._site_m @ self._axes)
        ahead = sphere.unit(velocity_mps - np.vecdot(velocity_mps, up)[..., None] * up)
        return Flight(position_m, velocity_mps, np.stack([ahead, np.cross(up, ahead), up], -1))

    def _arc(self, satellite: int, arc: int) -> Floats:
        """``[power, 6]`` coefficients of the position and of its derivative."""
        if (satellite, arc) not in self._arcs:
            orbit = EarthSatellite.from_satrec(self._models[satellite], self._timescale)
            seconds = self._start_s + _ARC_S * (arc + (_NODES + 1) / 2)
            times = self._timescale.utc(*self._date.timetuple()[:3], 0, 0, seconds)
            fixed_m = orbit.at(times).frame_xyz(itrs).m.T
            # The light left earlier, and the Earth has turned under it since.
            flown_s = np.linalg.norm(fixed_m - self._site_m, axis=-1) / SPEED_OF_LIGHT_MPS
            path = np.polynomial.polynomial.polyfit(_NODES, fixed_m, len(_NODES) - 1)
            earlier = np.polynomial.polynomial.polyval(_NODES - 2 * flown_s / _ARC_S, path).T
            seen_m = (_turned(earlier, ANGVEL * flown_s) - self._site_m) @ self._axes
            terms = np.polynomial.polynomial.polyfit(_NODES, seen_m, len(_NODES) - 1)
            slope = np.polynomial.polynomial.polyder(terms, scl=2 / _ARC_S)
            self._arcs[satellite, arc] = np.hstack([terms, np.vstack([slope, np.zeros(3)])])
        return self._arcs[satellite, arc]

    def _elevations(self, models: Any, time_s: Floats) -> Floats:
        """``[satellite, time]`` for many at once. One that has decayed stays at the nadir."""
        day, fraction = np.full(len(time_s), self._day), (self._start_s + time_s) / DAY_S
        failed, inertial_km, _ = models.sgp4(day, fraction)
        fixed_m = _turned(1e3 * inertial_km, theta_GMST1982(day, fraction)[0])
        sines = sphere.unit(fixed_m - self._site_m) @ self._axes[:, 2]
        return np.arcsin(np.where(failed == 0, np.clip(sines, -1, 1), -1))

    def _seat_more(self) -> None:
        time_s = len(self._seated) - 1.0 + np.arange(_ARC_S + _LOOK_AHEAD_S)
        middle = self._elevations(self._all, time_s[_ARC_S // 2, None])[:, 0]
        near = np.flatnonzero(middle > _BELOW_HORIZON)
        elevations = self._elevations(SatrecArray([self._models[at] for at in near]), time_s)
        for now, later in zip(elevations.T, elevations.T[_LOOK_AHEAD_S:], strict=False):
            up = now > self._mask
            seats = np.where(np.isin(self._seated[-1], near[up]), self._seated[-1], -1)
            if (seats < 0).any():
                ranked = near[up][np.argsort(-later[up], kind="stable")]
                free, empty = ranked[~np.isin(ranked, seats)], np.flatnonzero(seats < 0)
                seats[empty[: len(free)]] = free[: len(empty)]
            self._seated.append(seats)


def _turned(points: Floats, angle: Floats) -> Floats:
    """``[..., 3]`` in axes that have turned by ``angle`` about z."""
    level = (points[..., 0] + 1j * points[..., 1]) * np.exp(-1j * angle)
    return np.stack([level.real, level.imag, points[..., 2]], axis=-1)

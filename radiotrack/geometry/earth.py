"""Between WGS 84 and a frame that is east, north and up at a site. The ellipsoid is skyfield's.

A geodetic position is ``[..., 3]``: latitude and longitude in degrees, and the height above the
ellipsoid in metres. ECEF is centred on the Earth and turns with it.
"""

import numpy as np
from scipy.spatial.transform import Rotation
from skyfield.api import load, wgs84
from skyfield.constants import ANGVEL
from skyfield.toposlib import ITRSPosition
from skyfield.units import Distance

from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats


def ecef_of(geodetic: Floats) -> Floats:
    """``[..., 3]`` in metres."""
    return wgs84.latlon(*np.reshape(geodetic, (-1, 3)).T).itrs_xyz.m.T.reshape(np.shape(geodetic))


def geodetic_of(ecef_m: Floats) -> Floats:
    """The inverse of :func:`ecef_of`."""
    geodetic = _nearly_geodetic(ecef_m)
    # skyfield's iteration stops some millimetres short, and by as much a second time.
    geodetic[..., ::2] += (geodetic - _nearly_geodetic(ecef_of(geodetic)))[..., ::2]
    return geodetic


def _nearly_geodetic(ecef_m: Floats) -> Floats:
    # skyfield goes by way of the celestial frame and back, at an instant that cancels.
    instant = load.timescale(builtin=True).J2000
    place = ITRSPosition(Distance(m=np.reshape(ecef_m, (-1, 3)).T)).at(instant)
    found = wgs84.geographic_position_of(place)
    parts = found.latitude.degrees, found.longitude.degrees, found.elevation.m
    return np.stack(parts, -1).reshape(np.shape(ecef_m))


class LocalFrame:
    """East, north and up at a site."""

    def __init__(self, latitude_deg: float, longitude_deg: float, height_m: float) -> None:
        self.origin_m = ecef_of(np.array([latitude_deg, longitude_deg, height_m]))
        angles = 90 + longitude_deg, 90 - latitude_deg
        self.axes: Floats = Rotation.from_euler("ZX", angles, degrees=True).as_matrix()
        """Its three axes in ECEF, as columns."""

    def from_ecef(self, ecef_m: Floats) -> Floats:
        """``[..., 3]`` positions in this frame."""
        return (ecef_m - self.origin_m) @ self.axes

    def from_geodetic(self, geodetic: Floats) -> Floats:
        """``[..., 3]`` positions in this frame."""
        return self.from_ecef(ecef_of(geodetic))

    def to_ecef(self, position_m: Floats) -> Floats:
        """The inverse of :meth:`from_ecef`."""
        return position_m @ self.axes.T + self.origin_m

    def at_reception(self, ecef_m: Floats, velocity_mps: Floats) -> tuple[Floats, Floats]:
        """``[..., 3]`` position and velocity of a transmitter, in this frame as its signal arrives.

        They are given in ECEF as it stood when the signal left. During the flight of ``τ`` the
        Earth turns by ``ωτ``, which changes a GPS range by up to 40 m (the Sagnac effect).
        """
        flight_s = np.linalg.norm(ecef_m - self.origin_m, axis=-1) / SPEED_OF_LIGHT_MPS
        turn = np.exp(-1j * ANGVEL * flight_s)

        def turned(vectors: Floats) -> Floats:
            level = (vectors[..., 0] + 1j * vectors[..., 1]) * turn
            return np.stack([level.real, level.imag, vectors[..., 2]], -1)

        return self.from_ecef(turned(ecef_m)), turned(velocity_mps) @ self.axes

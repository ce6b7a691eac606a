"""What an experimenter knows. Systems and trackers read this and nothing else."""

from radiotrack.rig.movers import Guess, Imu, Mover
from radiotrack.rig.nodes import Antenna, Radio, Surface
from radiotrack.rig.rig import Rig, Tracker
from radiotrack.rig.signal import Timing, Waveform

__all__ = [
    "Antenna",
    "Guess",
    "Imu",
    "Mover",
    "Radio",
    "Rig",
    "Surface",
    "Timing",
    "Tracker",
    "Waveform",
]

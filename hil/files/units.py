"""Units as the headers of logs spell them: ``mm``, ``inches``, ``mdps``, ``m s^-2``, ``°/sec``.

A general library of units would take ``g`` for grams and ``mg`` for milligrams, and could not
read a header in capitals. Here letter case means nothing, so there is no prefix for mega.
"""

import math
import re
import unicodedata
from typing import NamedTuple

from radiotrack.types import SPEED_OF_LIGHT_MPS

GRAVITY_MPS2 = 9.80665


class Dimension(NamedTuple):
    """Powers of metres, seconds, radians and decibels."""

    length: int = 0
    time: int = 0
    angle: int = 0
    level: int = 0


class Unit(NamedTuple):
    """What a value is multiplied by to be in SI units and radians."""

    scale: float
    dimension: Dimension


NUMBER = Dimension()
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
ANGLE = Dimension(angle=1)
SPEED = Dimension(length=1, time=-1)
ACCELERATION = Dimension(length=1, time=-2)
ANGULAR_RATE = Dimension(angle=1, time=-1)
FREQUENCY = Dimension(time=-1)
LEVEL = Dimension(level=1)
PATH = Dimension(length=1, time=1)
"""Stands for a length that may also be given as the time that light takes over it."""

EXAMPLES = {
    NUMBER: "1", LENGTH: "mm", TIME: "ms", ANGLE: "deg", SPEED: "m/s", ACCELERATION: "g",
    ANGULAR_RATE: "deg/s", FREQUENCY: "Hz", LEVEL: "dBm", PATH: "ns",
}  # fmt: skip

_DEGREE = math.pi / 180
_PREFIXES = {
    "": 1.0, "k": 1e3, "kilo": 1e3, "d": 0.1, "deci": 0.1, "c": 1e-2, "centi": 1e-2, "m": 1e-3,
    "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12,
}  # fmt: skip
_PREFIXED = {
    "m meter meters metre metres": Unit(1, LENGTH),
    "s sec secs second seconds": Unit(1, TIME),
    "rad rads radian radians": Unit(1, ANGLE),
    "deg degs degree degrees": Unit(_DEGREE, ANGLE),
    "mps": Unit(1, SPEED),
    "mps2 mpss mss": Unit(1, ACCELERATION),
    "g": Unit(GRAVITY_MPS2, ACCELERATION),
    "dps degps": Unit(_DEGREE, ANGULAR_RATE),
    "radps": Unit(1, ANGULAR_RATE),
}
_PLAIN = {
    "1 unitless none": Unit(1, NUMBER),
    "in inch inches": Unit(0.0254, LENGTH),
    "ft foot feet": Unit(0.3048, LENGTH),
    "yd yard yards": Unit(0.9144, LENGTH),
    "micron microns": Unit(1e-6, LENGTH),
    "millis": Unit(1e-3, TIME),
    "micros": Unit(1e-6, TIME),
    "nanos": Unit(1e-9, TIME),
    "min mins minute minutes": Unit(60, TIME),
    "h hr hour hours": Unit(3600, TIME),
    "kph kmh kmph": Unit(1 / 3.6, SPEED),
    "mph": Unit(0.44704, SPEED),
    "kn kt knot knots": Unit(1852 / 3600, SPEED),
    "rpm": Unit(2 * math.pi / 60, ANGULAR_RATE),
    "db dbm": Unit(1, LEVEL),
    "hz hertz": Unit(1, FREQUENCY),
    "khz kilohertz": Unit(1e3, FREQUENCY),
}
_WORDS = {
    prefix + word: Unit(factor * unit.scale, unit.dimension)
    for words, unit in _PREFIXED.items()
    for word in words.split()
    for prefix, factor in _PREFIXES.items()
    if prefix + word != "kg"
} | {word: unit for words, unit in _PLAIN.items() for word in words.split()}
_FACTOR = re.compile(r"(/?) ?([a-z]+|1(?=/)) ?\^?(-?\d)? ?")


def parse_unit(text: str, dimension: Dimension) -> float | None:
    """The scale of a unit, or ``None`` unless it is understood and has that dimension."""
    if dimension == PATH:
        seconds = parse_unit(text, TIME)
        return SPEED_OF_LIGHT_MPS * seconds if seconds else parse_unit(text, LENGTH)
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().replace("**", "^")
    for old, new in (("μ", "u"), ("°", "deg"), ("−", "-"), (" per ", "/"), (" squared", "2")):
        text = text.replace("_", " ").replace(old, new)
    text = " ".join(re.sub(r"[*·⋅.{}]", " ", text).split())
    # A name has no room for a slash, so rad_s and m_s2 stand for rad/s and m/s2. And ms^-2 is not
    # a power of milliseconds.
    for spelling in (text, text.replace(" ", "/"), re.sub(r"ms(?=\^?-?\d)", "m/s", text)):
        readings = (spelling, spelling.replace("-", "")) if "/" in spelling else (spelling,)
        for unit in map(_product, readings):
            if text and unit and unit.dimension == dimension:
                return unit.scale
    if dimension == ANGULAR_RATE and re.fullmatch("deg|degs|rad|rads", text):
        return parse_unit(text, ANGLE)  # a gyroscope's "per second" often goes without saying
    return None


def is_unit(cell: str) -> bool:
    """Whether a cell under a header looks like a unit, understood or not."""
    bracketed = re.fullmatch(r"[\[(].*[\])]|-", cell)
    return bool(bracketed) or any(parse_unit(cell, each) for each in EXAMPLES if each != NUMBER)


def _product(text: str) -> Unit | None:
    if text in _WORDS:
        return _WORDS[text]
    scale, powers, end = 1.0, list(NUMBER), 0
    while end < len(text):
        match = _FACTOR.match(text, end)
        if match is None or match[2] not in _WORDS:
            return None
        unit, power = _WORDS[match[2]], int(match[3] or 1) * (-1 if match[1] else 1)
        scale *= unit.scale**power
        powers = [total + power * each for total, each in zip(powers, unit.dimension, strict=True)]
        end = match.end()
    return Unit(scale, Dimension(*powers))

"""The 7 × 6 × 3 m room of the Pluto rigs, empty or as labs are, in the form of ``--set``.

Of two settings of one key the later holds, so they add up: ``(*FURNISHED, *PERSON, *HAND)``.
"""

_FURNITURE_M2 = {
    (-1.1, 2.2, 0.8): 0.12,
    (-1.0, -0.4, 1.1): 0.08,
    (-0.8, -2.5, 0.7): 0.10,
    (0.9, 2.6, 1.0): 0.15,
    (1.3, -2.4, 0.5): 0.06,
    (2.2, 2.3, 0.8): 0.10,
    (2.6, 0.4, 2.8): 0.07,
    (2.9, -2.6, 1.2): 0.13,
    (3.8, 2.5, 1.7): 0.09,
    (4.4, -2.1, 0.8): 0.11,
    (4.9, 0.9, 1.1): 0.14,
    (5.1, -0.8, 0.5): 0.05,
}
"""Cross-sections by place: desks, chairs, instruments and a lamp, clear of where the carts go."""
_CUPBOARD_M2 = {(5.2, 2.2, 1.0): 1.75}
"""Metal, of 1 × 0.5 × 2 m. Over all directions a convex mirror's cross-section averages a quarter
of its surface."""
_SCATTERERS = ", ".join(
    f"{{ position_m = {list(place_m)}, cross_section_m2 = {cross_section_m2} }}"
    for place_m, cross_section_m2 in (_FURNITURE_M2 | _CUPBOARD_M2).items()
)
_CONCRETE = ("world.room.material=concrete", "world.room.walls={}")

EMPTY = (*_CONCRETE, "world.room.reverberation_s=0", "world.scatterers=[]", "world.people=[]")
"""Bare concrete, whatever the scenario had in the room."""

FURNISHED = (*_CONCRETE, "world.room.reverberation_s=20e-9", f"world.scatterers=[{_SCATTERERS}]")
"""Twelve scatterers of about 0.1 m², a metal cupboard, and 20 ns of reverberation."""

PERSON = (
    'world.people=[{ course = { kind = "wander", speed_mps = 1.0, '
    "region = { min_m = [1.0, -2.0, 0], max_m = [4.5, 2.0, 0] } } }]",
)
"""Someone who walks about the mover's region, and at times through the beams."""


def hand(mover: str) -> tuple[str, ...]:
    """Carry a mover that wanders by hand instead, in the same region and at the same speed."""
    return (f"world.movers.{mover}.kind=hand",)


HAND = hand("cart")
"""For the Pluto rigs, whose mover has that name."""

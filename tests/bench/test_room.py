"""What a run learns of its room."""

import numpy as np
import pytest

import hil
from hil.scenarios.overrides import parse_overrides
from hil.studies.rooms import EMPTY
from radiotrack.estimation.beams.room import STEP, Room


def test_a_level_and_a_delay_are_learnt_from_residuals_that_are_drawn_by_hand(rng):
    def covariance(level, delay_s):
        return np.diag(level * np.repeat([1.0, (delay_s / 50e-9) ** 2], 8))

    room, truth = Room.of(1e-3, 10e-9), covariance(0.02, 40e-9)
    for _ in range(150):
        level, delay_s = np.exp(room.logarithms)
        believed = [covariance(*(np.exp(STEP * e) * [level, delay_s])) for e in np.eye(3, 2, -1)]
        drawn = 5 + np.sqrt(truth.diagonal()) * rng.normal(size=16)  # with a mean to be fitted
        room = room.after(np.ones((16, 1)), drawn, believed, 1.0)
    assert np.exp(room.logarithms) == pytest.approx([0.02, 40e-9], rel=0.2)


@pytest.mark.parametrize("start_db", [-30, -14])
def test_the_furnished_room_is_learnt_from_either_side(start_db):
    keys = {"settings.echo_db": start_db, "world.movers.cart.rest_s": 0}
    learnt = hil.simulate(hil.load_scenario("bench-walk", keys), epochs=50).summary()["learnt"]
    assert learnt["cart"]["echo_db"] == pytest.approx(-19.6, abs=3)
    assert 12e-9 < learnt["cart"]["echo_delay_s"] < 40e-9


def test_bare_walls_are_not_taken_for_less_than_they_do_to_a_direction():
    """Their residuals alone say -28 dB, and a direction then errs by 1.7 times its deviation."""
    keys = {"world.movers.cart.rest_s": 0} | parse_overrides(EMPTY)
    learnt = hil.simulate(hil.load_scenario("bench", keys), epochs=60).summary()["learnt"]["cart"]
    assert learnt["echo_db"] > -23
    assert learnt["errors"]["reflection y"]["scale"] < 1.3

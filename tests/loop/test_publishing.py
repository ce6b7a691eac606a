"""`--publish`, and the warning of tolerances that a world does not draw."""

import json
import time
from pathlib import Path

import pytest
import zmq

import hil
from hil.cli.publishing import publishing

TWO_PLUTOS = Path(__file__).parents[2] / "examples/two-plutos.toml"


@pytest.fixture(scope="module")
def step():
    steps, wiring = [], hil.Wiring(in_process=True)
    hil.run(TWO_PLUTOS, epochs=14, wiring=wiring, observers=[lambda each, _: steps.append(each)])
    return steps[-1]


def test_a_subscriber_gets_the_fix_and_one_that_stalls_holds_nothing_up(step, capsys):
    with (
        publishing("tcp://127.0.0.1:*") as send,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.set(zmq.RCVHWM, 1)
        socket.set(zmq.RCVBUF, 1024)
        socket.subscribe(b"")
        socket.connect(capsys.readouterr().err.split()[-1])
        assert any(send(step, None) or socket.poll(20) for _ in range(250))
        for _ in range(8000):  # past the queue and the kernel's buffers
            send(step, None)
        fix = json.loads(socket.recv())
    assert fix["position_m"] == step.track.position_m[0].tolist()
    assert fix["unix_time_s"] == step.epoch.captures["rx"].host_time_s[0]
    assert time.time() - 600 < fix["unix_time_s"] < fix["sent_unix_s"] < time.time()


def test_a_bad_address_is_refused_before_anything_is_recorded(program):
    assert "tcp://" in program("run", "bench", "--record", "a.h5", "--publish", 5556, status=2).err
    assert not Path("a.h5").exists()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({}, None),
        ({"world.misplaced.0.turn_std_deg": 0}, "(rx orientation, tx position)"),
        ({"world.radios.rx.coupling_db": None}, "(rx coupling, tx position)"),
    ],
)
def test_a_run_names_the_tolerances_that_its_world_does_not_draw(changes, named, caplog):
    if named:
        changes = changes | {"radios.tx.antennas.0.position_std_m": 0.01}
    scenario = hil.load_scenario(TWO_PLUTOS, changes)
    here = hil.Wiring(in_process=True)
    for result in (hil.simulate(scenario, epochs=1), hil.run(scenario, epochs=1, wiring=here)):
        said = [each.message for each in result.warnings if each.code == "undrawn_tolerances"]
        assert len(said) == bool(named)
        for message in said:
            assert set(message.split("(")[1].split(")")[0].split(", ")) == set(
                named[1:-1].split(", ")
            )
            assert message in caplog.text

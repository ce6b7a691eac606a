"""A radio driver from another package."""

import shutil
from pathlib import Path

import pytest

import hil
from hil.devices.connect import connect
from radiotrack.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "examples/custom_radio.py"


@pytest.fixture(autouse=True)
def package(tmp_path_factory, monkeypatch):
    """The example, installed with its entry point."""
    folder = tmp_path_factory.mktemp("site")
    shutil.copy(EXAMPLE, folder / "acme_radio.py")
    (metadata := folder / "acme_radio-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: acme-radio\nVersion: 1\n")
    entries = "[radiotrack.radios]\nacme = acme_radio:AcmeRadio\nbroken = no_such_module:Radio\n"
    (metadata / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(folder)


def test_the_commands_find_it(program):
    assert "--transmit" in program("sound", "acme:1", status=2).err
    first, echo = program("sound", "acme:1", "--transmit", "--samples", 4096, "--json").json[
        "paths"
    ]
    assert (echo["delay_s"] * 20e6, echo["gain_db"]) == pytest.approx((10, -9.54), abs=0.05)
    assert not first["caveats"]
    assert "captures 16384 samples" in program("doctor", "acme:1").out
    assert "no_such_module" in program("doctor", "broken:1", status=2).err


def test_doctor_holds_its_samples_against_16_bits(program):
    """The example hears noise of 0.003 of its full scale, whose peaks are some 4σ."""
    assert -40 < int(program("doctor", "acme:1").out.split("peaks at ")[1].split()[0]) < -35


def test_a_missing_imu_is_refused_before_anything_transmits(monkeypatch):
    monkeypatch.setattr("acme_radio.AcmeRadio.__init__", lambda *_, **__: pytest.fail("opened"))
    ideal = {f"radios.{name}.hardware": None for name in ("tx", "rx")}
    rig = hil.load_scenario(EXAMPLE.with_name("two-plutos.toml"), ideal | {"imu": {}})
    with pytest.raises(InputError, match="--imu"):
        hil.run(rig, wiring=hil.Wiring({"tx": "acme:1", "rx": "acme:2"}, transmit=True))


def test_a_rig_takes_it_as_a_radio_with_no_profile_and_silences_it(two_radios):
    radios = {"tx": "acme:1", "rx": "acme:2"}
    with pytest.raises(InputError, match="--transmit"), connect(two_radios, hil.Wiring(radios)):
        pass
    with connect(two_radios, hil.Wiring(radios, transmit=True)) as devices:
        assert devices.readbacks["rx"]["serial"] == "2"
        assert devices.radios["tx"].capture(256).iq.max() > 5000
    assert devices.radios["tx"].capture(256).iq.max() < 1000


def test_a_driver_that_keeps_no_time_is_refused_where_the_rig_needs_it(two_radios):
    timed = two_radios.changed({f"rig.radios.{name}.clock": "lab" for name in ("tx", "rx")})
    wiring = hil.Wiring({"tx": "acme:1", "rx": "acme:2"}, transmit=True)
    with pytest.raises(InputError, match="capture_sequence"), connect(timed, wiring):
        pass


def test_an_unknown_scheme_lists_those_there_are(two_radios):
    wiring = hil.Wiring({"tx": "acme:1", "rx": "usrp:2"}, transmit=True)
    with pytest.raises(InputError, match=r"radio rx.*acme:.*ip:"), connect(two_radios, wiring):
        pass


@pytest.fixture
def two_radios(plain_scenario):
    return plain_scenario({"tx": {"role": "transmit"}, "rx": {"role": "receive", "mover": "cart"}})

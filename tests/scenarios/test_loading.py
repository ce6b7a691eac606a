import pytest

from hil.scenarios import load_scenario
from hil.scenarios.loading import builtin_scenarios, parse_scenario, scenario_path
from radiotrack.errors import InputError
from radiotrack.rig import Surface

BENCH = scenario_path("bench").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_built_in_scenario_survives_being_stored(name):
    scenario = load_scenario(name)
    assert parse_scenario(scenario.model_dump(mode="json"), "stored") == scenario


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("carrier_hz = 5.53e9\ns", "carier_hz = 5.53e9\ns", r"waveform\.carier_hz: .*'carrier_hz'"),
        ("slots = 4 ", "slots = 'many' ", r"rig\.timing\.slots: expected a valid integer"),
        ("slots = 4 ", "slots = 80000000 ", r"rig\.timing\.slots: expected less than"),
        ("slot_s = 0.02", "slot_s = nan", r"rig\.timing\.slot_s: expected a finite number"),
        ("slot_s = 0.02", "slot_s = 0.001", r"slot_s must be at least 0\.0049152, one capture"),
        ("slot_s = 0.02", "", r"rig\.timing\.slot_s: expected a value"),
        ("[0, 1.5, 1.4]", "[0, 1.5]", r"rig\.surfaces\.left\.position_m\.2: expected a value"),
        ("speed_mps", "sped_mps", r"world\.movers\.cart\.sped_mps: .*'speed_mps'"),
        ('system = "bench"', 'system = "bunch"', r"rig\.system: expected one of auto, bench"),
        ('mover = "cart"', 'mover = "car"', r"mover of rx must be one of cart"),
        ("[rig.timing]", "[rig.timing", r"expected TOML: .*line 18"),
        ("subcarriers = 64", "subcarriers = 128", r"period of 128 cannot hold"),
        ("carrier_hz = 5.53e9\ns", "carrier_hz = 2.4e9\ns", r"works from 5\.15 to 5\.875 GHz"),
    ],
)
def test_a_mistake_gives_one_line_with_file_key_and_expectation(tmp_path, right, wrong, message):
    path = tmp_path / "room.toml"
    assert right in BENCH
    path.write_text(BENCH.replace(right, wrong, 1), encoding="utf-8")
    with pytest.raises(InputError, match=message) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def test_a_slot_shorter_than_a_panel_takes_is_refused(paired_bench):
    with pytest.raises(InputError, match=r"surfaces\.left takes one profile at a time"):
        load_scenario(paired_bench, {"timing.slot_s": 0.001})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "salle d'été.TOML"
    path.write_bytes(BENCH.replace("\n", "\r\n").replace("slot_s", "Slot_S").encode(encoding))
    assert load_scenario(path) == load_scenario("bench")


@pytest.mark.parametrize("key", ["panel", "Panel"])
def test_a_panel_gives_its_geometry_however_the_keys_are_capitalised(key):
    assert Surface.model_validate({key: "openris"}).shape == (16, 16)
    assert Surface.model_validate({key: "openris", "Shape": [32, 16]}).shape == (32, 16)


def test_a_switched_rig_with_no_waveform_is_refused():
    tables = load_scenario("bench-walk").model_dump(mode="json")
    tables["rig"]["waveform"] = {"periods": 96}
    with pytest.raises(InputError, match=r"timing\.switched needs a waveform"):
        parse_scenario(tables, "bare")


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'bench'"):
        load_scenario("bnech")


def test_overrides_reach_into_tables_and_lists():
    changed = load_scenario(
        "bench",
        [
            "waveform.carrier_hz=5.6GHz",
            "rig.waveform.sample_rate_hz=30M",
            "radios.tx.antennas.1.position_m=[1, -1, 1]",
            "settings.squint=0.3",
            "world.room=none",
        ],
    )
    rig = changed.rig
    assert (rig.waveform.carrier_hz, rig.waveform.sample_rate_hz) == (5.6e9, 30e6)
    assert rig.radios["tx"].antennas[1].position_m == (1, -1, 1)
    assert rig.settings["squint"] == 0.3
    assert changed.world.room is None


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("squint", "KEY=VALUE"),
        ("settings.sqint=0.3", r"rig\.settings\.sqint: .*'squint'"),
        ("radios.tx.antennas.2.gain_db=1", "an index below 2"),
        ("timing.slots.first=1", "is a value, not a table"),
        ("tracker.name=lkf", r"fits bench \(ukf, eskf, fusion, ekf\)"),
    ],
)
def test_a_bad_override_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_scenario("bench", [override])

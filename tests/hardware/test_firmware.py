import configparser
import json
import subprocess
from pathlib import Path

import pytest

import firmware_configs
from firmware_configs import boot
from hil.radios.base import Tuning
from radiotrack.errors import InputError


def run_on_a_pluto(script, folder):
    """The arguments of each fw_setenv, when a real shell runs the script."""
    stubs = 'fw_setenv() { printf "%s\\0" "$@"; printf "\\1"; }; reboot() { :; }\n'
    done = subprocess.run(["sh", "-c", stubs + script], cwd=folder, capture_output=True, check=True)
    return [call.split("\0")[:-1] for call in done.stdout.decode().split("\1")[:-1]]


def own_profile(folder, extra):
    stock = Path(firmware_configs.__file__).with_name("pluto-stock.toml").read_text()
    limits = stock.partition("\n")[2].partition("[boot]")[0]
    (path := folder / "mine.toml").write_text(limits + extra)
    return str(path)


def test_every_reason_is_given_with_the_profile_that_would_do():
    with pytest.raises(InputError) as refusal:
        firmware_configs.check("pluto-stock", Tuning(5.53e9, 30e6, 25e6, 2, 0), "radio tx")
    assert str(refusal.value) == (
        "radio tx (pluto-stock) cannot take a carrier of 5530 MHz (it has 325 to 3800), "
        "a bandwidth of 25 MHz (it has 0.2 to 20), 2 channels (it has 1); "
        "the profile pluto-2r2t can: see `radiotrack firmware pluto-2r2t`"
    )


def test_no_profile_is_suggested_when_none_would_do():
    with pytest.raises(InputError, match=r"28000 MHz \(it has 70 to 6000\)$"):
        firmware_configs.check("ad9361", Tuning(28e9, 30e6, 25e6, 0, 1))


def test_the_list_has_every_profile(cli):
    assert all(name in cli("firmware") for name in firmware_configs.BUILT_IN)
    assert json.loads(cli("firmware", "--json"))["pluto-2r2t"]["sample_rate_hz"] == [
        0.521e6,
        30.72e6,
    ]


def test_the_commands_set_and_remove_variables(cli, tmp_path):
    calls = run_on_a_pluto(cli("firmware", "pluto-external-clock"), tmp_path)
    assert ["mode", "2r2t"] in calls
    assert ["ad936x_ext_refclk_override", "<40000000>"] in calls
    assert ["attr_val"] in run_on_a_pluto(cli("firmware", "pluto-stock"), tmp_path)


def test_a_users_words_stay_text_in_the_shell(tmp_path):
    value = "a b'; touch x; $(touch y) `touch z`\n>w"
    extra = f'description = "one\\ntouch v"\n[boot]\nnote = {json.dumps(value)}\n'
    script = boot.boot_commands(own_profile(tmp_path, extra))
    assert run_on_a_pluto(script, tmp_path) == [["note", value]]
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]
    with pytest.raises(InputError, match="boot"):
        boot.boot_commands(own_profile(tmp_path, 'description = ""\n[boot]\n"a;b" = "1"\n'))


def test_config_txt_is_whole_with_crlf_and_not_overwritten(cli, tmp_path):
    options = ["--out", str(tmp_path), "--address", "192.168.3.1", "--xo-correction", "39999853"]
    cli("firmware", "pluto-2r2t", *options)
    raw = (tmp_path / "config.txt").read_bytes()
    assert raw.count(b"\n") == raw.count(b"\r\n")
    assert b"\r" not in (tmp_path / "boot.sh").read_bytes()
    config = configparser.ConfigParser()
    config.read_string(raw.decode())
    assert config.sections() == ["NETWORK", "WLAN", "USB_ETHERNET", "SYSTEM", "ACTIONS"]
    assert config["NETWORK"]["ipaddr_host"] == "192.168.3.10"
    assert config["SYSTEM"]["xo_correction"] == "39999853"
    with pytest.raises(InputError, match="--force"):
        cli("firmware", "pluto-2r2t", *options)


OWN = (
    b"# Device Configuration File\r\n[NETWORK]\r\nhostname = north\r\nipaddr = 192.168.2.1\r\n"
    b"ipaddr_host = 192.168.2.10\r\n\r\n[WLAN]\r\nssid_wlan = Caf\xe9\r\npwd_wlan = a%b=c\r\n"
    b"ipaddr_wlan = \r\n\r\n[SYSTEM]\r\nxo_correction = 39999853\r\n# [rndis|ncm|ecm]\r\n"
    b"usb_ethernet_mode = ncm\r\nnew_key = 1\r\n"
)


@pytest.mark.parametrize("saved", [OWN, b"\xef\xbb\xbf" + OWN.replace(b"\r", b"")])
def test_the_units_own_file_changes_only_where_asked(cli, tmp_path, saved, caplog):
    (drive := tmp_path / "PlutoSDR").mkdir()
    (drive / "config.txt").write_bytes(saved)
    moved, options = OWN.replace(b"168.2.", b"168.3."), ["pluto-2r2t", "--address", "192.168.3.1"]
    cli("firmware", *options, "--config", drive, "--out", tmp_path / "copy")
    assert (tmp_path / "copy/config.txt").read_bytes() == moved
    assert (drive / "config.txt").read_bytes() == saved
    cli("firmware", *options, "--out", drive, "--force")
    assert (drive / "config.txt").read_bytes() == moved
    assert not caplog.records
    cli("firmware", *options, "--out", tmp_path / "new")
    assert "wipe the Wi-Fi keys" in caplog.text
    with pytest.raises(InputError, match="not a Pluto's"):
        cli("firmware", *options, "--config", drive / "boot.sh", "--out", tmp_path / "other")


@pytest.mark.parametrize("end", ["", "[SYSTEM]\r\n"])
def test_a_key_that_older_firmware_lacks_is_added(end):
    edited = boot.config_txt(xo_correction_hz=40_000_100, own=f"[NETWORK]\r\nhostname = a\r\n{end}")
    assert " ".join(edited.split()) == "[NETWORK] hostname = a [SYSTEM] xo_correction = 40000100"


@pytest.mark.parametrize(
    "wrong", [{"hostname": "a\r\ndfu = 1"}, {"address": "pluto"}, {"xo_correction_hz": 25}]
)
def test_config_txt_takes_only_what_belongs_in_it(wrong):
    with pytest.raises(InputError):
        boot.config_txt(**wrong)


def test_the_driver_writes_a_profiles_attributes(connect, unit, tmp_path):
    extra = 'description = ""\n[attributes]\n"in.voltage0.quadrature_tracking_en" = "0"\n'
    radio = connect(unit, own_profile(tmp_path, extra))
    assert radio.tune(Tuning(2.4e9, 5e6, 4e6, 0, 1))["quadrature_tracking_en"] == "0"

"""The files that configure a Pluto: commands for its shell, and ``config.txt`` for its drive."""

import codecs
import re
import shlex
from ipaddress import IPv4Address
from pathlib import Path

from firmware_configs.profiles import load
from hil.files.output import check_output, make_folder, new_file
from radiotrack.errors import InputError

_REFERENCE_HZ = (39_992_000, 40_008_000)
"""What the driver on board accepts as ``xo_correction``: 40 MHz ±200 ppm."""
_MOST_BYTES = 2**16
CONFIG = "config.txt"
_AS_SOLD = """\
# Copy this to the Pluto's USB drive, then eject the drive.

[NETWORK]
hostname = pluto
ipaddr = 192.168.2.1
ipaddr_host = 192.168.2.10
netmask = 255.255.255.0

[WLAN]
ssid_wlan =
pwd_wlan =
ipaddr_wlan =

[USB_ETHERNET]
ipaddr_eth =
netmask_eth = 255.255.255.0

[SYSTEM]
xo_correction =
udc_handle_suspend = 0
usb_ethernet_mode = rndis

[ACTIONS]
diagnostic_report = 0
dfu = 0
reset = 0
calibrate = 0
"""


def boot_commands(name: str) -> str:
    """The shell commands that give a Pluto this profile, to be run on the Pluto itself."""
    profile = load(name)
    if not profile.boot:
        raise InputError(f"{name} has no boot settings: it works as it comes")
    lines = [f"# {' '.join(profile.description.split())}", "set -e"]
    for variable, value in profile.boot.items():
        lines.append(shlex.join(["fw_setenv", variable, *([value] if value else [])]))
    return "\n".join([*lines, "reboot", ""])


def read_config(path: Path) -> str:
    """A unit's ``config.txt``, from the file or the drive that holds it.

    A byte that is not UTF-8, as in the name of a Wi-Fi network, is written back as it was.
    """
    path = path / CONFIG if path.is_dir() else path
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    else:
        text = raw.decode("utf-8-sig", "surrogateescape")
    if len(raw) > _MOST_BYTES or not re.search(r"(?:^|[\r\n])[ \t]*\[NETWORK\]", text):
        raise InputError(f"{path} is not a Pluto's config.txt, which has a section [NETWORK]")
    return text


def config_txt(
    address: str | None = None,
    hostname: str | None = None,
    xo_correction_hz: int | None = None,
    own: str | None = None,
) -> str:
    """``config.txt`` with the settings that are given changed, and every other line kept.

    Args:
        address: The Pluto's own. The computer gets one in the same /24 subnet, so two Plutos on one
            computer must differ in the third number.
        xo_correction_hz: The oscillator's true frequency, from ``radiotrack calibrate``.
        own: The unit's present file. Left out, that of a new unit. Every key in the file
            overwrites the unit's, so its Wi-Fi keys, ``xo_correction`` and USB mode are then lost.
    """
    lines = re.split(r"\r\n|\r|\n", (own or _AS_SOLD).rstrip("\r\n"))
    if address is not None:
        _set(lines, "NETWORK", "ipaddr", address)
        _set(lines, "NETWORK", "ipaddr_host", _computers_address(address))
    if hostname is not None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]{0,62}", hostname):
            raise InputError(f"{hostname!r} is not a host name: use letters, digits and hyphens")
        _set(lines, "NETWORK", "hostname", hostname)
    if xo_correction_hz is not None:
        low, high = _REFERENCE_HZ
        if not low <= xo_correction_hz <= high:
            raise InputError(f"xo_correction is the oscillator's frequency in Hz, {low} to {high}")
        _set(lines, "SYSTEM", "xo_correction", xo_correction_hz)
    return "\r\n".join([*lines, ""])


def _computers_address(address: str) -> IPv4Address:
    try:
        own = IPv4Address(address).packed
    except ValueError:
        raise InputError(f"{address!r} is not an IPv4 address such as 192.168.3.1") from None
    if own[3] in (0, 255):
        raise InputError(f"{address} names a subnet: end it in 1 to 254")
    return IPv4Address(own[:3] + bytes([11 if own[3] == 10 else 10]))


def _set(lines: list[str], section: str, key: str, value: object) -> None:
    """Change one key in place. configparser would drop the comments, and misread a password."""
    current, header, found = None, None, False
    for index, line in enumerate(lines):
        if title := re.match(r"\s*\[(\w+)\]", line):
            current = title[1]
            header = index if current == section else header
        elif current == section and re.match(rf"\s*{key}\s*=", line):
            lines[index], found = f"{key} = {value}", True
    if header is None:
        lines += ["", f"[{section}]", f"{key} = {value}"]
    elif not found:
        lines.insert(header + 1, f"{key} = {value}")


def write_files(folder: Path, name: str, config: str, *, force: bool = False) -> list[Path]:
    """Write a profile's ``boot.sh`` and a ``config.txt`` into a folder, and return their paths."""
    files = {folder / "boot.sh": boot_commands(name), folder / CONFIG: config}
    make_folder(folder)
    for path in files:
        check_output(path, force=force)
    for path, text in files.items():
        with new_file(path, force=force) as draft:
            draft.write_bytes(text.encode("utf-8", "surrogateescape"))
    return list(files)

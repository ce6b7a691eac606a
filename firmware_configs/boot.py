"""The files that configure a Pluto: commands for its shell, and ``config.txt`` for its drive."""

import re
import shlex
from ipaddress import IPv4Address
from pathlib import Path

from firmware_configs.profiles import load
from hil.files.output import check_output
from radiotrack.errors import InputError

_REFERENCE_HZ = (39_992_000, 40_008_000)
"""What the driver on board accepts as ``xo_correction``: 40 MHz ±200 ppm."""


def boot_commands(name: str) -> str:
    """The shell commands that give a Pluto this profile, to be run on the Pluto itself."""
    profile = load(name)
    if not profile.boot:
        raise InputError(f"{name} has no boot settings: it works as it comes")
    lines = [f"# {' '.join(profile.description.split())}", "set -e"]
    for variable, value in profile.boot.items():
        lines.append(shlex.join(["fw_setenv", variable, *([value] if value else [])]))
    return "\n".join([*lines, "reboot", ""])


def config_txt(
    address: str = "192.168.2.1", hostname: str = "pluto", xo_correction_hz: int | None = None
) -> str:
    """The whole of ``config.txt``, since a key that is left out may be written back empty.

    Args:
        address: The Pluto's own. The computer gets one in the same /24 subnet, so two Plutos on one
            computer must differ in the third number.
        xo_correction_hz: The oscillator's true frequency, from ``radiotrack calibrate``.
    """
    try:
        own = IPv4Address(address).packed
    except ValueError:
        raise InputError(f"{address!r} is not an IPv4 address such as 192.168.3.1") from None
    if own[3] in (0, 255):
        raise InputError(f"{address} names a subnet: end it in 1 to 254")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]{0,62}", hostname):
        raise InputError(f"{hostname!r} is not a host name: use letters, digits and hyphens")
    low, high = _REFERENCE_HZ
    if xo_correction_hz is not None and not low <= xo_correction_hz <= high:
        raise InputError(f"xo_correction is the oscillator's frequency in Hz, {low} to {high}")
    sections: dict[str, dict[str, object]] = {
        "NETWORK": {
            "hostname": hostname,
            "ipaddr": address,
            "ipaddr_host": IPv4Address(own[:3] + bytes([11 if own[3] == 10 else 10])),
            "netmask": "255.255.255.0",
        },
        "WLAN": {"ssid_wlan": "", "pwd_wlan": "", "ipaddr_wlan": ""},
        "USB_ETHERNET": {"ipaddr_eth": "", "netmask_eth": "255.255.255.0"},
        "SYSTEM": {
            "xo_correction": xo_correction_hz or "",
            "udc_handle_suspend": 0,
            "usb_ethernet_mode": "rndis",
        },
        "ACTIONS": {"diagnostic_report": 0, "dfu": 0, "reset": 0, "calibrate": 0},
    }
    lines = ["# Copy this to the Pluto's USB drive, then eject the drive."]
    for section, keys in sections.items():
        lines += ["", f"[{section}]", *(f"{key} = {value}" for key, value in keys.items())]
    return "\r\n".join([*lines, ""])


def write_files(folder: Path, name: str, config: str, *, force: bool = False) -> list[Path]:
    """Write a profile's ``boot.sh`` and a ``config.txt`` into a folder, and return their paths."""
    files = {folder / "boot.sh": boot_commands(name), folder / "config.txt": config}
    if folder.is_file():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        check_output(path, force=force)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8", newline="")
    return list(files)

"""The warnings that come from a run's devices, and not from its maths."""

import logging
from collections.abc import Iterator, Mapping

from hil.devices.devices import Devices
from hil.radios.base import Readback
from hil.radios.pluto import Pluto
from radiotrack.rig import Rig
from radiotrack.tracker.alert import Alert

NO_SERIAL = (
    "reports no serial number, so no calibration can be tied to it: put a label of your own on the "
    "unit, and after its URI, as in ip:HOST#blue"
)


def of_devices(devices: Devices) -> Iterator[Alert]:
    """Those so far. Each was logged as it arose, or is now if it takes the whole run to know."""
    yield from uncalibrated(devices.rig, devices.readbacks)
    for name, radio in devices.radios.items():
        if isinstance(radio, Pluto) and radio.sharing_warning:
            yield Alert("stale_buffers", name, radio.sharing_warning, distrusts=False)
    if devices.timer and devices.timer.alert:
        yield devices.timer.alert
    for alert in devices.switcher.delay.alerts() if devices.switcher else ():
        logging.getLogger(__name__).warning("%s", alert.message)
        yield alert


def uncalibrated(rig: Rig, readbacks: Mapping[str, Readback]) -> Iterator[Alert]:
    """For each receiver with two channels that no calibration fits, in a rig as it was found."""
    for name, radio in rig.receivers.items():
        if not radio.hardware or radio.channels < 2 or radio.calibrations:
            continue
        message = f"{name} has no calibration: it {NO_SERIAL}"
        if serial := readbacks[name]["serial"]:
            message = (
                f"{name} has no calibration for unit {serial} at "
                f"{rig.waveform.carrier_hz / 1e9:.6g} GHz and {radio.gain_db:g} dB, so the phase "
                "between its channels is unknown and it gives no AoA: run `radiotrack calibrate`"
            )
        yield Alert("uncalibrated", name, message, distrusts=False)

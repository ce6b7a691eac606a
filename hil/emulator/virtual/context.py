"""The XML in which iiod describes a unit's devices, channels and attributes."""

from collections.abc import Collection, Mapping
from xml.etree.ElementTree import Element, SubElement, tostring

PHY, DAC, ADC, TDD = (f"iio:device{number}" for number in range(4))

_NAMES = {
    PHY: "ad9361-phy",
    DAC: "cf-ad9361-dds-core-lpc",
    ADC: "cf-ad9361-lpc",
    TDD: "iio-axi-tdd-0",
}
_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}
_OSCILLATORS = ("RX_LO", "TX_LO")
_TONES = [f"TX{channel}_{rail}_F{tone}" for channel in "12" for rail in "IQ" for tone in "12"]
_SHARED = ("sampling_frequency", "rf_bandwidth", "filter_fir_en", "quadrature", "rf_dc", "bb_dc")
"""The attributes that all the channels of a kind share begin with these."""
_TEXT = "CDATA #IMPLIED"
_DTD = f"""<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device | context-attribute)*>
<!ELEMENT device (channel | attribute | debug-attribute)*>
<!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT context-attribute EMPTY> <!ELEMENT scan-element EMPTY>
<!ELEMENT attribute EMPTY> <!ELEMENT debug-attribute EMPTY>
<!ATTLIST context name {_TEXT} description {_TEXT}>
<!ATTLIST context-attribute name {_TEXT} value {_TEXT}>
<!ATTLIST device id {_TEXT} name {_TEXT}>
<!ATTLIST channel id {_TEXT} type {_TEXT} name {_TEXT}>
<!ATTLIST scan-element index {_TEXT} format {_TEXT}>
<!ATTLIST attribute name {_TEXT} filename {_TEXT}>
<!ATTLIST debug-attribute name {_TEXT}>]>"""


def describe(identity: Mapping[str, str], paths: Collection[tuple[str, ...]]) -> str:
    """The context of a unit that has these attributes, each given by its words in a request."""
    context = Element("context", name="network", description="radiotrack virtual hardware")
    for name, value in identity.items():
        SubElement(context, "context-attribute", name=name, value=value)
    present = sorted({path[0] for path in paths})
    devices = {key: SubElement(context, "device", id=key, name=_NAMES[key]) for key in present}
    channels: dict[tuple[str, ...], Element] = {}
    for path in paths:
        device, *place, name = path
        if len(place) < 2:
            SubElement(devices[device], "debug-attribute" if place else "attribute", name=name)
            continue
        if path[:-1] not in channels:
            channels[path[:-1]] = _channel(devices[device], *place)
        channel = channels[path[:-1]]
        SubElement(channel, "attribute", name=name, filename=_filename(channel, name))
    return _DTD + tostring(context, "us-ascii", xml_declaration=False).decode()


def _channel(device: Element, direction: str, name: str) -> Element:
    channel = SubElement(device, "channel", id=name, type=direction.lower())
    if name.startswith("altvoltage"):
        labels = _TONES if device.attrib["id"] == DAC else _OSCILLATORS
        channel.set("name", labels[int(name.removeprefix("altvoltage"))])
    layout = _FORMATS.get(device.attrib["id"])
    if layout and name.startswith("voltage"):
        SubElement(channel, "scan-element", index=name.removeprefix("voltage"), format=layout)
    return channel


def _filename(channel: Element, attribute: str) -> str:
    """An attribute's name in sysfs, by which GNU Radio finds it."""
    stem, label = channel.attrib["id"], channel.get("name")
    if attribute.startswith(_SHARED):
        stem, label = stem.rstrip("0123456789"), None
    words = channel.attrib["type"].removesuffix("put"), stem, label, attribute
    return "_".join(word for word in words if word)

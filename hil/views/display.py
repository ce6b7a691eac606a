"""How the library's objects show themselves, at a prompt and in a notebook."""

from collections.abc import Mapping
from html import escape

from radiotrack.rig import Rig


class Shown:
    """Gives a short ``repr``, and a table for notebooks, from a few facts."""

    def _facts(self) -> Mapping[str, object]:
        """By label. An empty one is left out."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = (f"\n  {label:<17} {text}" for label, text in self._facts().items() if text)
        return f"<{type(self).__name__}{''.join(rows)}>"

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(str(text))}</td></tr>"
            for label, text in self._facts().items()
            if text
        )
        return f"<table><caption {left}>{type(self).__name__}</caption>{rows}</table>"


def rig_facts(rig: Rig) -> dict[str, str]:
    """Its signal and its devices."""
    waveform, timing = rig.waveform, rig.timing
    signal = f"{waveform.carrier_hz / 1e9:g} GHz at {waveform.sample_rate_hz / 1e6:g} MS/s"
    return {
        "signal": signal * waveform.is_stated,
        "an epoch": f"{timing.slots} slots in {timing.interval_s:g} s" * timing.is_stated,
        "transmitters": ", ".join(rig.transmitters),
        "receivers": ", ".join(rig.receivers),
        "surfaces": ", ".join(rig.surfaces),
        "movers": ", ".join(rig.movers),
    }

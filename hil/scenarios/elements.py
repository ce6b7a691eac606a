"""Read the orbits that a rig names into the rig itself."""

import logging
import re
from pathlib import Path

from hil.files.omm import as_two_lines
from hil.files.text import beside
from radiotrack.errors import InputError
from radiotrack.rig import Rig

_log = logging.getLogger(__name__)


def with_elements(rig: Rig, origin: str, folder: Path) -> Rig:
    """The rig with the sound sets of ``sky.tle`` in ``sky.elements``, and no need of the file.

    Args:
        origin: What messages call the scenario.
        folder: Where a relative path starts.
    """
    sky = rig.sky
    if sky is None:
        return rig
    if sky.tle is not None:
        path = beside(sky.tle, folder)
        (text, converted), source = as_two_lines(path), str(path)
    elif sky.elements is not None:
        text, converted, source = sky.elements, False, f"{origin}: rig.sky.elements"
    else:
        return rig

    def placed(complaint: str) -> str:
        if converted:
            complaint = re.sub(
                r"^line (\d+)", lambda m: f"record {(int(m[1]) + 2) // 3}", complaint
            )
        return f"{source}, {complaint}"

    try:
        fresh, stale = sky.sort_by_age(text)
    except InputError as error:
        raise InputError(placed(str(error))) from None
    if stale:
        _log.warning("%s; left out, %d in all", placed(stale[0]), len(stale))
    read = {"tle": None, "walker": None, "elements": "\n".join(map(str, fresh))}
    return rig.model_copy(update={"sky": sky.model_copy(update=read)})

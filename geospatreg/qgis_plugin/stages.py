"""From the command line's steps to a progress bar. Nothing here needs QGIS."""

from __future__ import annotations

import re
from typing import NamedTuple


class Stage(NamedTuple):
    """It `begins` with a step that starts so, when about `percent` of the time has passed."""

    begins: str | tuple[str, ...]
    name: str
    percent: float


COPYING = "Copying"
_FIRST = (Stage(COPYING, "Reading the layer", 0), Stage("Reading", "", 10))
_WRITING = Stage("Writing", "Writing the results", 85)
_BY_COMMAND = {
    "analyze": (
        Stage("Fitting", "Fitting", 15),
        Stage("Checking", "Checking the answer", 35),
        Stage("Testing the response", "Testing the response", 60),
        # These come in either order, since another process may draw.
        Stage(("Local Moran", "Drawing", "Writing results"), "Making the maps and layers", 65),
        Stage("Writing the report", "Writing the report", 90),
    ),
    "fit": (Stage("Fitting", "Fitting", 20), Stage("Bootstrap", "Refitting", 35), _WRITING),
    "test": (
        Stage("Permuting", "Testing the map", 25),
        Stage("Local", "Testing each area", 40),
        _WRITING,
    ),
}
_OTHERS = (Stage("Matching", "Matching borders", 30), _WRITING)
# A stage with an unknown number of steps moves by this share of what it has left.
_STEP = 1 / 8
_DONE = 99


class Progress:
    """Follows one command's stages. It only ever rises."""

    def __init__(self, command: str) -> None:
        self._stages = (*_FIRST, *_BY_COMMAND.get(command, _OTHERS))
        self.percent, self._place = 0.0, -1

    def after(self, step: str) -> str:
        """Move on. Returns the name of a stage, if one has just begun."""
        for place in range(self._place + 1, len(self._stages)):
            if step.startswith(self._stages[place].begins):
                self._place, self.percent = place, self._stages[place].percent
                return self._stages[place].name
        stage, *later = self._stages[max(self._place, 0) :]
        end = later[0].percent if later else _DONE
        counted = re.search(r"\((\d+)%\)$", step)
        if not counted:
            self.percent += (end - self.percent) * _STEP
        elif step.startswith(stage.begins):
            reached = stage.percent + (end - stage.percent) * int(counted[1]) / 100
            self.percent = max(self.percent, reached)
        return ""

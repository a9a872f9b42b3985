"""The scan of the empty room, as the file `empty-room.npz` holds it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from controller.config.schema import Config
from controller.errors import InputError
from controller.files.arrays import read_arrays
from controller.files.selection import Selection
from controller.locate.scanning import Responses
from controller.loop.knowledge import Stamp, stamp_changes
from controller.records.flags import Flag
from controller.shapes import AnyArray

EMPTY_ROOM_FILE = "empty-room.npz"
EMPTY_ROOM_FORMAT = 1
_KEYS = ("format", "phi", "response", "facts")
_RECORD_AGAIN = "Restore the settings, or leave locate.file unset to record the empty room again."


@dataclass(frozen=True, eq=False)
class EmptyRoom:
    """A scan without the target.

    Attributes:
        stamp: The settings that it holds for.
        sector_deg: The azimuths that its patterns cover.
    """

    responses: Responses
    backend: str
    stamp: Stamp
    sector_deg: tuple[float, float]

    def arrays(self) -> dict[str, AnyArray]:
        scan = self.responses
        facts = {
            "backend": self.backend,
            "stamp": self.stamp,
            "sector_deg": self.sector_deg,
            "noise": scan.noise,
            "flags": [str(doubt) for doubt in scan.doubts],
        }
        return {
            "format": np.array(EMPTY_ROOM_FORMAT),
            "phi": scan.phases[scan.heard],
            "response": scan.matrices[scan.heard],
            "facts": np.array(json.dumps(facts)),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, AnyArray], source: str) -> Self:
        try:
            if (version := int(arrays["format"].item())) > EMPTY_ROOM_FORMAT:
                raise InputError(f"{source} has the newer format {version}.", "Upgrade risloop.")
            facts = json.loads(arrays["facts"].item())
            phases, matrices = (np.asarray_chkfinite(arrays[key], complex) for key in ("phi", "response"))
            if phases.ndim != 2 or matrices.shape != (len(phases), *matrices.shape[-1:] * 2):
                raise ValueError("the shapes of phi and response do not fit")
            scan = Responses(
                phases, matrices, float(facts["noise"]), tuple(map(Flag.from_stored, facts["flags"]))
            )
            low, high = map(float, facts["sector_deg"])
            return cls(scan, str(facts["backend"]), dict(facts["stamp"]), (low, high))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{source} is not a whole recording of the empty room ({error!r}).",
                f"Set locate.file to the {EMPTY_ROOM_FILE} that an earlier `risloop locate` left in its folder.",
            ) from None

    def refuse_other_bench(self, config: Config, stamp: Stamp, backend: str | None = None) -> None:
        """Raise unless it holds for this config and these settings. Without a backend, some may be missing."""
        known = {key: value for key, value in self.stamp.items() if backend or key in stamp}
        changes = stamp_changes(
            known, {key: value for key, value in stamp.items() if backend or key in known}
        )
        (low, high), antennas = config.locate.sector_deg, self.responses.matrices.shape[1]
        if antennas != config.radio.antennas:
            changes.append(f"radio.antennas was {antennas}, and is now {config.radio.antennas}")
        if not self.sector_deg[0] <= low < high <= self.sector_deg[1]:
            changes.append(f"locate.sector_deg was {list(self.sector_deg)}, and is now wider: {[low, high]}")
        if backend not in (None, self.backend):
            changes.append(f"the backend was {self.backend}, and is now {backend}")
        if changes:
            raise InputError(
                f"{config.locate.file} no longer describes this bench:\n  " + "\n  ".join(changes),
                _RECORD_AGAIN,
            )


def empty_room_path(name: str) -> Path:
    """A run's folder stands for the file in it."""
    return Path(name) / EMPTY_ROOM_FILE if Path(name).is_dir() else Path(name)


def read_empty_room(path: Path) -> EmptyRoom:
    return EmptyRoom.from_arrays(read_arrays(path, Selection(lambda name: name in _KEYS)), str(path))

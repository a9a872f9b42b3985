"""What a job must say for itself. All else is `controller.jobs.runner`."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

from controller.bench.interfaces import Capture, Devices, Settings
from controller.catalogue import JOBS
from controller.config.schema import Config
from controller.jobs.observer import Observer
from controller.records.point import Point
from controller.records.store import RunWriter


@dataclass(frozen=True, eq=False)
class Session:
    """An open bench, and the run that it serves. Each reconnection makes a new session.

    Attributes:
        settings: Each device's settings, as read back.
        store: For `put_state` and `state`: what a resumed run needs besides its finished points.
        captures: Put a link's capture here, and `run.keep_iq` stores it with the point under way.
    """

    devices: Devices
    settings: dict[str, Settings]
    backend: str
    store: RunWriter
    observer: Observer
    captures: dict[str, Capture] = field(default_factory=dict)

    def note(self, text: str) -> None:
        """Tell the user, and keep the text among the run's events."""
        self.store.note_event(text)
        self.observer.notice(text)


class Job(ABC):
    """A row of points on one bench. A subclass's constructor checks its config, and touches nothing.

    Attributes:
        name: Its key in `controller.catalogue.JOBS`, and its command.
        config: What is stored, and must be the same to resume. A command's flags are therefore config keys.
        points: How many there will be, at most.
        inputs: A digest of the files that the config names, which must be the same too.
        designer: The `fingerprint` of a user's function, if the job calls one. It must be the same as well.
    """

    name: ClassVar[str]
    config: Config
    points: int
    inputs: str = ""
    designer: str = ""

    def __init__(self, config: Config) -> None:
        self.config = config

    @classmethod
    def from_config(cls, config: Config) -> Self:
        return cls(config)

    def prepare(self) -> None:  # noqa: B027
        """Begin slow work that needs no bench, such as compiling. A dry run does not call this."""

    @abstractmethod
    def bench(self, index: int) -> Config:
        """Return the config of a point's bench, `using` only the parts that the job needs.

        The bench stays open while that config's `setup` stays the same.
        """

    @abstractmethod
    def point(self, session: Session, index: int, previous: Point | None) -> Point | None:
        """Do one point, or return None if the job is complete before `points`.

        After a `DeviceError` it is called again for the same index, in a new session.

        Args:
            previous: The point before, with its arrays, unless the set-up has changed since.
        """

    def share_done(self, point: Point) -> float | None:
        """Return the share of the work that is done after this point, if the count of points does not tell."""
        return None

    @abstractmethod
    def plan_rows(self) -> dict[str, str]:
        """Return what --dry-run says of the work, by label. The devices, power and band are added to it."""

    @abstractmethod
    def likely_seconds(self) -> float:
        """Return how long the job likely takes on real devices, less the operator's time."""


def job_class(name: str) -> type[Job]:
    found: type[Job] = pkgutil.resolve_name(JOBS[name].job)
    return found

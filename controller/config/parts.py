"""Which parts a bench has. Ask `config.parts`; what follows from a part's absence is stated here."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

RADAR = "radar"
"""The name of the BS's receiver, and of its link."""


@dataclass(frozen=True)
class Parts:
    """The parts besides the surface, which every bench has.

    Attributes:
        users: The name of each user's receiver.
        probe: Whether a receiver is put at the target's place for the sounding.
        own: The devices that a lab's own objects stand for, so that no driver is built for them.
    """

    transmitter: bool = False
    radar: bool = False
    users: tuple[str, ...] = ()
    probe: bool = False
    meter: bool = False
    generator: bool = False
    own: frozenset[str] = frozenset()

    @property
    def target(self) -> bool:
        """Without a radar there is no target, no empty-room pass, and no prompt to move anything."""
        return self.radar

    @property
    def links(self) -> tuple[str, ...]:
        """The links that a run measures, in the order of its records."""
        return (*self.users, *[RADAR] * self.radar)

    @property
    def receivers(self) -> tuple[str, ...]:
        return (*[RADAR] * self.radar, *self.users, *["probe"] * self.probe)

    @property
    def names(self) -> tuple[str, ...]:
        """Each device, by the name of its table in [devices]."""
        instruments = (*["meter"] * self.meter, *["generator"] * self.generator)
        return ("surface", *["transmitter"] * self.transmitter, *self.receivers, *instruments)

    def only(self, *names: str) -> Self:
        """Return the surface and those of the named parts that the bench has."""
        return replace(
            self,
            transmitter=self.transmitter and "transmitter" in names,
            radar=self.radar and RADAR in names,
            users=tuple(user for user in self.users if user in names),
            probe=self.probe and "probe" in names,
            meter=self.meter and "meter" in names,
            generator=self.generator and "generator" in names,
        )

    @classmethod
    def described(cls, radar: bool, users: int, probe: bool, tables: Collection[str]) -> Self:
        """Return the parts that a config's keys and device tables describe.

        Radios need no tables on `sim`. But a config that lists a meter has only the radios that it lists too.
        """
        names = tuple(f"user{number}" for number in range(1, users + 1))
        transmitter = radar or users > 0 or "transmitter" in tables
        parts = cls(transmitter, radar, names, radar and probe, "meter" in tables, "generator" in tables)
        return parts.only(*tables) if parts.meter else parts

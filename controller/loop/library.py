"""Where each point's channels come from, and when a sounding must be repeated."""

from controller.bench.interfaces import Scene
from controller.errors import InputError, StorageError
from controller.files.channels import (
    EXTRA_PREFIX,
    ChannelFile,
    channel_arrays,
    channels_from_arrays,
    write_channels,
)
from controller.jobs.observer import Observer
from controller.loop.air import Air
from controller.loop.knowledge import Knowledge, Stamp, stamp_changes
from controller.loop.plan import Setting
from controller.loop.sounding import sound
from controller.records.point import Point
from controller.records.store import RunWriter

_STATE = "sounding"


class ChannelLibrary:
    """Keeps each sounding in the run and reads it back from there, so a resumed run sees just the same.

    Attributes:
        sounded_at: The point for which the present sounding was made.
    """

    def __init__(self, writer: RunWriter, backend: str, observer: Observer) -> None:
        self._writer, self._backend, self._observer = writer, backend, observer
        self._present: Knowledge | None = None
        self.sounded_at: int | None = None

    def knowledge(
        self, air: Air, scene: Scene, setting: Setting, stamp: Stamp, previous: Point | None
    ) -> Knowledge:
        """Return what is known of the room, sounding it first if need be.

        Args:
            previous: The point before, if it had the same set-up.
        """
        if setting.stored is not None:
            path, sounding = setting.config.channels.file, setting.stored.sounding
            setting.stored.refuse_if_void(stamp, path)
            if previous is None and sounding is not None and sounding.backend != self._backend:
                self.note(f"Note that {path} was sounded on the {sounding.backend} backend, not on this one.")
            return setting.stored
        if setting.config.channels.source == "known":
            air.begin("probe")
            return Knowledge(*scene.known())
        # This very point was sounded before, if it is being tried again or resumed.
        current = self._load(air.point)
        if current is None and previous is not None and "sounded_at" in previous.values:
            current = self._load(int(previous.values["sounded_at"]))
        if current is None or current.sounding is None:
            return self.sound(air, stamp, None)
        if changes := stamp_changes(current.sounding.stamp, stamp):
            self.note(f"Sounding again, as {'; '.join(changes)}.")
            return self.sound(air, stamp, None)
        if previous is not None and previous.values.get("resound") and self.sounded_at != air.point:
            self.note(
                f"Sounding again, as prediction and measurement drifted apart at point {previous.index}."
            )
            return self.sound(air, stamp, current)
        return current

    def sound(self, air: Air, stamp: Stamp, earlier: Knowledge | None) -> Knowledge:
        """Sound in full and keep the result, in the run and as a channel file."""
        found = sound(air, self._observer, self._backend, stamp, earlier.background if earlier else None)
        stored, path = found.to_file(air.config), self._writer.folder / f"channels-{air.point}.npz"
        try:
            write_channels(path, stored)
        except (InputError, OSError) as error:
            raise StorageError(
                f"The sounding cannot be kept: {error}", "Then go on with --resume."
            ) from error
        self._writer.put_state(_STATE, air.point, channel_arrays(stored.channels) | dict(stored.extras))
        self.sounded_at = None
        kept = self._load(air.point)
        assert kept is not None and kept.sounding is not None
        errors = ", ".join(f"{link} {error:.1f} dB" for link, error in kept.sounding.error_db.items())
        self.note(f"Sounded. Error on held-out patterns: {errors}.")
        return kept

    def note(self, text: str) -> None:
        self._writer.note_event(text)
        self._observer.notice(text)

    def _load(self, point: int) -> Knowledge | None:
        if point != self.sounded_at:
            if (arrays := self._writer.state(_STATE, point)) is None:
                return None
            source = f"the sounding of point {point}"
            extras = {name: array for name, array in arrays.items() if name.startswith(EXTRA_PREFIX)}
            self._present = Knowledge.from_file(
                ChannelFile(channels_from_arrays(arrays, source), extras), source
            )
            self.sounded_at = point
        return self._present

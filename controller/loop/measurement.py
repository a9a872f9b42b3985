"""Measuring every link from received samples. Nothing here knows what was predicted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from controller.bench.interfaces import Capture
from controller.errors import DeviceError
from controller.loop.air import LOST_REMEDY, Air
from controller.model.background import Background
from controller.shapes import ComplexArray
from controller.signal.cascade_fit import energy
from controller.signal.empty_room import expected_clutter
from controller.signal.reception import Reception
from controller.signal.snr import (
    Clutter,
    Detections,
    Estimate,
    detect,
    filter_output,
    measure_radar_snr,
    measure_sinr,
)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A link that lost the frame is missing from it.

    Attributes:
        echoes: Y Sᴴ / L at the BS less the empty room, shape (frames, M, K + M).
    """

    estimates: Mapping[str, Estimate]
    constellations: Mapping[str, ComplexArray]
    detections: Detections | None
    echoes: ComplexArray | None


@dataclass(frozen=True, eq=False)
class _Reference:
    """Frames that show the radar what is there besides the echo."""

    reception: Reception | None
    scale: float


class Transmission:
    """W S on air under φ, ready to be measured.

    Attributes:
        precoder: W as it is really being sent.
    """

    def __init__(
        self,
        air: Air,
        phases: ComplexArray,
        precoder: ComplexArray,
        background: Background | None,
        self_interference: bool,
    ) -> None:
        """Hear the room without the echo, where there is anything to hear, and then start sending.

        A sounded room is heard under its reference pattern. Residual self-interference is the same under
        any pattern, so only taking the target away tells it from the echo.
        """
        self._air, self._phases, self._background = air, phases, background
        self._self_interference = self_interference
        self._reference: _Reference | None = None
        if self_interference:
            air.set_target(False)
            self._reference = self._hear(phases, precoder)
            air.set_target(True)
        elif background is not None:
            self._reference = self._hear(background.reference_phases, precoder)
        self._scale = air.send(phases, precoder)
        self.precoder = precoder * self._scale

    def _hear(self, phases: ComplexArray, precoder: ComplexArray) -> _Reference:
        scale = self._air.send(phases, precoder)
        reception = self._air.receive("radar", self._air.config.frame.average)
        self._air.confirm()
        return _Reference(reception, scale)

    def measure(
        self,
        receive_filter: ComplexArray,
        users: list[str],
        keep: Callable[[str, Capture], None] | None = None,
    ) -> Measurement:
        """Capture at the BS and at these users, and fall silent."""
        air, settings = self._air, self._air.config.frame
        receptions = {link: air.receive(link, settings.average, keep) for link in ["radar", *users]}
        air.silence()
        air.confirm()
        if not any(receptions.values()):
            raise DeviceError(f"No receiver found the frame ({'; '.join(air.doubts)}).", LOST_REMEDY)

        estimates, constellations = {}, {}
        for stream, link in enumerate(air.users):
            if (reception := receptions.get(link)) is not None:
                estimates[link] = measure_sinr(reception, stream, settings.confidence)
                constellations[link] = reception.constellation(stream)
        radar, found = receptions["radar"], self._clutter(receive_filter)
        if radar is None or found is None:
            return Measurement(estimates, constellations, None, None)
        clutter, gains = found
        output, target = filter_output(radar, receive_filter), air.config.target
        estimates["radar"] = measure_radar_snr(output, clutter, target.fluctuating, settings.confidence)
        return Measurement(
            estimates, constellations, detect(output, clutter, target.false_alarm), radar.gains - gains
        )

    def _clutter(self, receive_filter: ComplexArray) -> tuple[Clutter, ComplexArray] | None:
        """Return the filter's output without the echo, and Y Sᴴ / L without it; None if its frame was lost."""
        if self._reference is None:
            return Clutter(), np.zeros_like(self.precoder)
        reception, ratio = self._reference.reception, self._scale / self._reference.scale
        if reception is None:
            return None
        gains = reception.mean_gains(coherent=True) * ratio
        variance = filter_output(reception, receive_filter).mean_variance * ratio**2
        taps = receive_filter.reshape(gains.shape, order="F")
        if self._background is not None and not self._self_interference:
            noise = reception.residual_power_w / reception.payload[:, 0].size
            gains = expected_clutter(self._background, self._phases, self.precoder, gains, noise)
            variance += self._background.variance * energy(taps @ self.precoder.conj().T)
        return Clutter(complex(np.vdot(taps, gains)), variance, cancelled=not self._self_interference), gains

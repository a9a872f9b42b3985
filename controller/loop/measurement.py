"""Sending a design, predicting from the power really sent, and measuring every link from received samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from controller.bench.interfaces import Capture
from controller.config.parts import RADAR
from controller.design.result import Design, Performance
from controller.errors import DeviceError
from controller.loop.air import LOST_REMEDY, Air
from controller.loop.bench_model import Prediction
from controller.loop.echo_measurement import EchoMeasurement, EchoMeter
from controller.loop.pilots import Refreshed
from controller.model.units import to_db
from controller.records.point import SERVED_FROM_DB
from controller.shapes import ComplexArray
from controller.signal.snr import Estimate, measure_sinr

Keep = Callable[[str, Capture], None]


@dataclass(frozen=True, eq=False)
class Measurement:
    """What was sent, what was predicted for it, and what was measured.

    Attributes:
        precoder: W as really sent.
        users: Each user's SINR. One who is not served, or who lost the frame, is missing.
        echo: None without a radar, or if it lost a frame.
    """

    precoder: ComplexArray
    predicted: Prediction
    users: Mapping[str, Estimate]
    echo: EchoMeasurement | None = None
    constellations: Mapping[str, ComplexArray] = field(default_factory=dict)

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {**self.users, **({} if self.echo is None else {RADAR: self.echo.snr})}

    def without_its_echo(self) -> "Measurement":
        """Return it with only an upper limit on the echo, for a bench whose empty room is not to be trusted."""
        return replace(self, echo=self.echo and self.echo.withheld())


def served(links: list[str], performance: Performance) -> list[str]:
    return [link for link, sinr in zip(links, performance.sinr, strict=True) if to_db(sinr) >= SERVED_FROM_DB]


def measure(air: Air, refreshed: Refreshed, design: Design, keep: Keep | None = None) -> Measurement:
    """Send the design, capture at the BS and at each served user, and fall silent."""
    model, settings = refreshed.model, air.config.frame
    meter = EchoMeter(air, refreshed, design.phases, design.precoder) if air.config.parts.radar else None
    if meter is not None:
        meter.hear_the_room_before()
    precoder = design.precoder * air.send(design.phases, design.precoder)
    as_designed = design.filter_given or model.white
    predicted = model.predict(design.phases, precoder, design.receive_filter if as_designed else None)

    links = [*[RADAR] * (meter is not None), *served(air.users, predicted.performance)]
    receptions = {link: air.receive(link, settings.average, keep) for link in links}
    air.confirm()
    if meter is not None:
        meter.hear_the_room_after()
    air.silence()
    if links and not any(receptions.values()):
        raise DeviceError(f"No receiver found the frame ({'; '.join(map(str, air.doubts))}).", LOST_REMEDY)

    users, constellations = {}, {}
    for stream, link in enumerate(air.users):
        if (reception := receptions.get(link)) is not None:
            users[link] = measure_sinr(reception, stream, settings.confidence)
            constellations[link] = reception.constellation(stream)
    echo = None
    if (
        meter is not None
        and predicted.receive_filter is not None
        and (heard := receptions[RADAR]) is not None
    ):
        echo = meter.measured(heard, precoder, predicted.receive_filter)
    return Measurement(precoder, predicted, users, echo, constellations)

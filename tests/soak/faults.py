"""The kinds of fault, and the storm that lets them strike at random moments."""

import math
import signal
import sys
from collections import Counter

from sim import mishaps

_SOUNDING_CALM = 8  # a sounding has many more calls than a point, and would draw most of the faults


def _in_the_room(rig, **keys):
    rig.room.inject(**keys)
    return rig.room.repair


def _in_a_device(emulator, **faults):
    before = {name: getattr(getattr(emulator, "condition", emulator).faults, name) for name in faults}
    emulator.inject(**faults)
    return lambda: emulator.inject(**before)


def _once(action, *arguments):
    action(*arguments)
    return lambda: None


def _drop_out(emulator):
    emulator.drop_out(0.15)
    return emulator.power_on


def _full_disk():
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)


def room_faults(rig, rng):
    """Return each kind's name, and a function that begins it and returns the function that ends it."""
    parts, ports = rig.config.parts, mishaps.ports(rig.config)
    in_use = [
        port
        for port in ports
        if port.startswith("tx")
        or (parts.radar if port.startswith("rx") else port in parts.users or parts.meter)
    ]

    def port():
        return [str(rng.choice(in_use))]

    def loose(**keys):
        loss_db, phase_deg = round(rng.uniform(0, 12), 1), round(rng.uniform(-180, 180))
        return _in_the_room(rig, loose_ports=port(), loose_loss_db=loss_db, loose_phase_deg=phase_deg, **keys)

    kinds = {
        "dead port": lambda: _in_the_room(rig, dead_ports=port()),
        "loose connector": loose,
        "surface turned": lambda: _in_the_room(rig, mounting=str(rng.choice(["mirrored", "upside_down"]))),
    }
    if len(parts.users) > 1:
        kinds["users swapped"] = lambda: _in_the_room(rig, swapped_users=True)
    if parts.radar:
        kinds["flickering connector"] = lambda: loose(loose_period_s=round(rng.uniform(0.2, 2), 2))
        kinds["target fallen"] = lambda: _in_the_room(rig, target="fallen")
        kinds["target gone"] = lambda: _in_the_room(rig, target="absent")
    return kinds


def computer_faults(rig, rng):
    kinds = {"signal": lambda: _once(signal.raise_signal, (signal.SIGINT, signal.SIGTERM)[rng.integers(2)])}
    return kinds if sys.platform == "win32" else kinds | {"full disk": _full_disk}


def device_faults(rig, rng):
    emulators = rig.emulators

    def one_of(emulator, *tables):
        return _in_a_device(emulator, **tables[rng.integers(len(tables))])

    def every():
        return int(rng.integers(2, 9))

    def any_of(driver):
        names = [name for name in emulators if rig.config.devices[name]["driver"] == driver]
        return names and (lambda: str(rng.choice(names)))

    kinds = {}
    if board := emulators.get("surface"):
        kinds |= {
            "board loses power": lambda: _drop_out(board),
            "board restarts": lambda: _once(board.restart),
            "board stuck": lambda: one_of(board, {"stuck": True}, {"loose_connector": True}),
            "board garbles": lambda: one_of(
                board,
                {"stray_bytes": True},
                {"stale_reply": True},
                {"half_frame": True},
                {"lose_every": every()},
            ),
        }
    for driver, noun in (("iio", "radio"), ("scpi", "instrument")):
        if name := any_of(driver):
            kinds |= {
                f"{noun} loses power": lambda name=name: _drop_out(emulators[name()]),
                f"{noun}'s connection cut": lambda name=name: _once(emulators[name()].cut_connections),
                f"{noun} hangs": lambda name=name: one_of(emulators[name()], {"silent_after": 0}),
            }
    if radio := any_of("iio"):
        kinds["stale buffers"] = lambda: one_of(emulators[radio()], {"stale_every": every()})
    if any_of("scpi"):
        faults = ("error_every", "nan_every", "hang_up_every")
        kinds["bad readings"] = lambda: one_of(emulators["meter"], *({fault: every()} for fault in faults))
    if stream := any_of("zmq"):
        flowgraph = emulators["transmitter"]
        kinds |= {
            "flowgraph restarts": lambda: one_of(flowgraph, {"drop_after": 0, "down_s": 0.15}),
            "flowgraph hangs": lambda: one_of(flowgraph, {"silent": [stream()]}),
            "samples lost": lambda: one_of(
                flowgraph, {"lose_every": 4 * every()}, {"overflow_every": 4 * every()}
            ),
            "sends lost": lambda: one_of(
                flowgraph, {"ignore_every": every()}, {"keep_old_every": every()}, {"old_replies": True}
            ),
        }
    return kinds


class Storm:
    """Lets one fault after another strike. Time is counted in calls to the devices.

    Attributes:
        struck: How many there were of each kind.
    """

    def __init__(self, rig, rng, quota, gap, lasting):
        """`gap` is the mean time between two faults, and `lasting` the least and the most that one lasts."""
        self._rig, self._rng, self._quota, self._gap, self._lasting = rig, rng, quota, gap, lasting
        self._kinds = room_faults(rig, rng) | computer_faults(rig, rng)
        self._of_devices = device_faults(rig, rng)
        self._end, self._left = None, 0
        self.struck, self.history = Counter(), []

    @property
    def over(self):
        return self.struck.total() == self._quota and self._end is None

    def tick(self):
        rng, step = self._rng, self._rig.step
        if self._end is not None:
            self._left -= 1
            if self._left <= 0:
                self.mend()
            return
        calm = _SOUNDING_CALM if self._rig.sounding else 1
        if self.over or rng.random() * self._gap * calm > 1:
            return
        kinds = self._of_devices if self._of_devices and rng.random() < 0.75 else self._kinds
        name = str(rng.choice(list(kinds)))
        self.struck[name] += 1
        self._left = round(calm * math.exp(rng.uniform(*map(math.log, self._lasting))))
        self.history.append(f"{name} at {step and (step.point, step.stage)}, for {self._left} calls")
        self._end = kinds[name]()
        if changed := self._rig.room.mishaps.model_dump(exclude_defaults=True):
            self.history[-1] += f" {changed}"

    def mislead_the_operator(self):
        """This fault shows only at a prompt, so it holds from the start."""
        operator = str(self._rng.choice(["ignores", "inverts"]))
        self.struck["operator errs"] += 1
        self.history.append(f"the operator {operator}")
        self._end, self._left = _in_the_room(self._rig, operator=operator), 10**9

    def mend(self):
        end, self._end = self._end, None
        if end is not None:
            end()

"""A run's plan in words, for --dry-run."""

from datetime import timedelta

from controller.bench.registry import device_names, find_backend
from controller.cli.phrases import requirement_text
from controller.config.campaign import highest_power_dbm
from controller.loop.observer import Observer
from controller.loop.plan import Plan, Setting, occupied_band_hz
from controller.loop.sounding import element_groups, pattern_count


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def bench_text(setting: Setting) -> str:
    config, states = setting.config, setting.board.states
    levels = "continuous" if states is None else f"{states.size}-state"
    return (
        f"{config.radio.antennas} antennas, {config.radio.users} users, "
        f"a {config.surface.rows}×{config.surface.columns} {levels} surface"
    )


def _likely_seconds(plan: Plan) -> float:
    total, setup = 0.0, None
    for setting in map(plan.setting, range(plan.settings)):
        total += setting.point_seconds() * plan.config.run.points
        total += setting.sounding_seconds() if setting.setup != setup else 0.0
        setup = setting.setup
    return total


def describe(plan: Plan, name: str, backend: str) -> str:
    """Return the plan. The backend builds its devices, which checks their tables, but none is opened."""
    first = plan.setting(0)
    config, safety = first.config, first.config.safety
    with find_backend(backend)(config, Observer().prompt):
        drivers = (f"{device} ({config.devices[device]['driver']})" for device in device_names(config))
        devices = "simulated" if backend == "sim" else ", ".join(drivers)
    channels = {
        "known": "known to the simulation",
        "file": f"from {config.channels.file}",
        "sounded": f"sounded: {int(element_groups(config).max()) + 1} groups, {pattern_count(config)} patterns "
        "in the empty room and as many with the target",
    }
    low, high = occupied_band_hz(config)
    ceiling = "none set" if safety.max_power_dbm is None else f"{safety.max_power_dbm:g} dBm"
    band = (
        "none set"
        if safety.band_hz is None
        else " to ".join(f"{edge / 1e6:g}" for edge in safety.band_hz) + " MHz"
    )
    rows = {
        "bench": bench_text(first),
        "devices": devices,
        "channels": channels[config.channels.source],
        "design": f"{config.design.method}, {requirement_text(config)}",
        "power": f"up to {highest_power_dbm(config):g} dBm (ceiling: {ceiling})",
        "band": f"{low / 1e6:.3f} to {high / 1e6:.3f} MHz (allowed: {band})",
        **{f"sweep {key}": ", ".join(map(str, values)) for key, values in config.campaign.items()},
        "points": f"{plan.points}, of {config.frame.average} frames each",
        "duration": f"about {duration(_likely_seconds(plan))} on real devices, besides the operator's time",
    }
    width = max(map(len, rows))
    lines = [f"  {label:<{width}}  {text}" for label, text in rows.items()]
    return "\n".join([f"Plan for {name} on the {backend} backend. No device was touched.", *lines])

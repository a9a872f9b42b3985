"""A job's bench and plan in words, for its heading and for --dry-run."""

from datetime import timedelta

from controller.bench.reservation import built_devices
from controller.bench.safety import occupied_band_hz
from controller.config.assembly import board
from controller.config.campaign import highest_power_dbm
from controller.config.schema import Config
from controller.jobs.job import Job
from controller.jobs.observer import Observer


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def bench_text(config: Config) -> str:
    parts, states = config.parts, board(config).states
    counts = {"antenna": config.radio.antennas * parts.transmitter, "user": len(parts.users)}
    single = {"a radar": parts.radar, "a generator": parts.generator, "a meter": parts.meter}
    levels = "continuous" if states is None else f"{states.size}-state"
    article = "an" if str(config.surface.rows)[0] == "8" or config.surface.rows in (11, 18) else "a"
    return ", ".join(
        [
            *(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count),
            *(name for name, present in single.items() if present),
            f"{article} {config.surface.rows}×{config.surface.columns} {levels} surface",
        ]
    )


def _emission(config: Config) -> dict[str, str]:
    safety, (low, high) = config.safety, occupied_band_hz(config)
    ceiling = "none set" if safety.max_power_dbm is None else f"{safety.max_power_dbm:g} dBm"
    band = (
        "none set"
        if safety.band_hz is None
        else " to ".join(f"{edge / 1e6:g}" for edge in safety.band_hz) + " MHz"
    )
    occupied = f"{low / 1e6:.3f} to {high / 1e6:.3f}" if high > low else f"a tone at {low / 1e6:.3f}"
    return {
        "power": f"up to {highest_power_dbm(config):g} dBm (ceiling: {ceiling})",
        "band": f"{occupied} MHz (allowed: {band})",
    }


def describe(job: Job, name: str, backend: str) -> str:
    """Return the plan. The backend builds its devices, which checks their tables, but none is opened."""
    config = job.bench(0)
    with built_devices(config, backend, Observer().prompt) as devices:
        drivers = (f"{device} ({config.devices[device]['driver']})" for device in config.parts.names)
        rows = {
            "bench": bench_text(config),
            "devices": "simulated" if backend == "sim" else ", ".join(drivers),
            **(_emission(config) if devices.sources else {"power": "none: risloop controls no source here"}),
            **job.plan_rows(),
            "duration": f"about {duration(job.likely_seconds())} on real devices, besides the operator's time",
        }
    width = max(map(len, rows))
    lines = [f"  {label:<{width}}  {text}" for label, text in rows.items()]
    return "\n".join([f"Plan for {name} on the {backend} backend. No device was touched.", *lines])

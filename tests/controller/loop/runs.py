"""Small, quick runs of the real loop."""

from controller.bench.session import Bench
from controller.config.loading import load_config, with_values
from controller.jobs.observer import Observer
from controller.loop.air import Air
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan
from controller.records.store import open_run
from sim.backend import sim_devices
from sim.room import Room

QUICK = {"design.method": "joint", "run.points": 1, "run.baselines": False, "run.reconnect_wait_s": 0.0}
# Whole columns: 16 unknowns instead of 64.
COLUMNS = {"surface.group_rows": 16, "frame.symbols": 256, "design.min_snr_db": 54.0}


def dotted(values):
    return {key.replace("__", "."): value for key, value in values.items()}


def paper(**values):
    """A keyword's double underscores stand for dots."""
    return with_values(with_values(load_config("paper"), QUICK), dotted(values))


def lab(**values):
    return with_values(with_values(load_config("lab"), QUICK | COLUMNS), dotted(values))


def bundled(name, **values):
    return with_values(with_values(load_config(name), QUICK), dotted(values))


def office(**values):
    return with_values(bundled("office"), COLUMNS | {"design.min_snr_db": 47.0} | dotted(values))


def as_overrides(*tables):
    return [word for table in tables for key, value in table.items() for word in ("--set", f"{key}={value}")]


def run(config, folder, backend="sim", resume=False, observer=None):
    run_campaign(Plan(config), folder, backend, observer or Observer(), resume)
    return list(open_run(folder).points())


def links(point):
    return {link.link: link for link in point.links}


def gaps(points):
    return [
        link.measured_db - link.predicted_db
        for point in points
        for link in point.links
        if link.predicted_db is not None
    ]


def in_the_room(config):
    """Return a room, and the exchanges of point 0 on its open devices."""
    setting, room = Plan(config).setting(0), Room(config)
    devices = sim_devices(config, room)
    Bench(devices).open()
    return room, Air(devices, config, setting.frame, setting.board, 0, 0)

"""Where the `office` loop spends its time: python benchmarks/loop_time.py [--backend sim|emulated]."""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

from controller.config.loading import load_config
from controller.jobs.observer import Observer
from controller.loop.campaign import run_campaign
from controller.loop.plan import Plan

PARTS = {
    "devices": ["air.Air.send", "air.Air._capture", "air.Air.silence", "air.Air.confirm"],
    "finding frames": ["air.find_frames"],
    "equalising and cancelling": ["air.user_reception", "air.radar_reception"],
    "fitting channels": ["sounding.fit_cascade", "sounding.separate"],
    "design and refit": ["designing.Designing.design", "designing.Designing.refit"],
}


class Stopwatch(Observer):
    def __init__(self):
        super().__init__()
        self.spent, self.points, self._since = Counter(), [], 0.0

    def timed(self, part, function):
        def call(*arguments, **keywords):
            start = time.process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                self.spent[part] += time.process_time() - start

        return call

    def started(self, finished, planned):
        self._since = time.process_time()

    def finished(self, point):
        now = time.process_time()
        self.spent["estimators and the rest"] = now - self._since - self.spent.total()
        self.points.append(self.spent)
        self.spent, self._since = Counter(), now


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="sim")
    backend = parser.parse_args().backend
    plan, watch = Plan(load_config("office", ["run.points=4", "run.baselines=false"])), Stopwatch()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        # Once unwatched, so that imports and the solver's cache are not counted.
        run_campaign(
            Plan(load_config("office", ["channels.source=known", "run.points=1"])),
            Path(folder, "warm"),
            "sim",
            Observer(),
        )
        for part, names in PARTS.items():
            for name in (f"controller.loop.{name}" for name in names):
                stack.enter_context(patch(name, watch.timed(part, resolve_name(name))))
        run_campaign(plan, Path(folder, "run"), backend, watch)

    first, later = watch.points[0], sum(watch.points[1:], Counter())
    count = len(watch.points) - 1
    print(f"office on the {backend} backend{'':<6}first point, with sounding    each later point")
    for part in [*PARTS, "estimators and the rest"]:
        cells = [(first[part], first.total()), (later[part] / count, later.total() / count)]
        print(f"  {part:<32}" + "".join(f"{own * 1e3:10.0f} ms {own / whole:5.0%}" for own, whole in cells))
    print(f"  {'in all':<32}{first.total() * 1e3:10.0f} ms{'':6}{later.total() / count * 1e3:10.0f} ms")


if __name__ == "__main__":
    main()

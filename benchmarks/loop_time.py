"""Where the `lab` loop spends its time: python benchmarks/loop_time.py [--backend sim|emulated]."""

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
    "fitting channels": ["sounding.fit_cascade", "sounding.fit_echo", "sounding.fit_background"],
    "design": ["passes.solve", "operation.refit"],
    "recording": ["campaign.RunWriter.add_point", "campaign.RunWriter.put_state", "library.write_channels"],
}


class Stopwatch(Observer):
    def __init__(self):
        super().__init__()
        self.spent, self.points, self._since = Counter(), [], 0.0

    def timed(self, part, function):
        def call(*arguments, **keywords):
            start = time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                self.spent[part] += time.perf_counter() - start

        return call

    def started(self, finished, planned):
        self._since = time.perf_counter()

    def finished(self, point):
        now = time.perf_counter()
        self.spent["estimators and the rest"] = now - self._since - self.spent.total()
        self.points.append(self.spent)
        self.spent, self._since = Counter(), now


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="sim")
    backend = parser.parse_args().backend
    plan, watch = Plan(load_config("lab", ["run.points=11", "run.baselines=false"])), Stopwatch()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        # Once unwatched, so that imports and the solver's cache are not counted.
        run_campaign(
            Plan(load_config("lab", ["channels.source=known"])), Path(folder, "warm"), "sim", Observer()
        )
        for part, names in PARTS.items():
            for name in (f"controller.loop.{name}" for name in names):
                stack.enter_context(patch(name, watch.timed(part, resolve_name(name))))
        run_campaign(plan, Path(folder, "run"), backend, watch)

    first, later = watch.points[0], sum(watch.points[1:], Counter())
    count = len(watch.points) - 1
    print(f"lab on the {backend} backend{'':<6}first pass, with sounding    each later pass")
    for part in [*PARTS, "estimators and the rest"]:
        cells = [(first[part], first.total()), (later[part] / count, later.total() / count)]
        print(f"  {part:<32}" + "".join(f"{own * 1e3:10.0f} ms {own / whole:5.0%}" for own, whole in cells))
    print(f"  {'in all':<32}{first.total() * 1e3:10.0f} ms{'':6}{later.total() / count * 1e3:10.0f} ms")


if __name__ == "__main__":
    main()

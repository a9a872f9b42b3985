"""What `risloop watch` costs a run, and how it grows with the run: python benchmarks/watch.py [--points 200000].

A writer commits small points as fast as it can, which no bench does. It takes turns alone and beside the real
command, which is asked for the page twice a second. Then the page is opened on a short and on a very long run.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import psutil

from controller.records import database as db
from controller.records.point import LinkResult, Point
from controller.records.store import RunWriter

TURNS, TURN_S = 8, 1.5


def point(index):
    links = tuple(
        LinkResult(name, 20.0, 20.1, 19.9, 20.3, refitted_db=20.5) for name in ("user1", "user2", "radar")
    )
    return Point(index, {}, links, values={"measured_rate": 13.4, "predicted_rate": 13.3})


@contextmanager
def watched(folder):
    """Yield a function that returns the page's contents, and the server's process."""
    command = [sys.executable, "-m", "risloop", "watch", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url, direct = (
                re.search(r"http://\S+", server.stdout.readline())[0],
                build_opener(ProxyHandler({})),
            )
            yield lambda query="": direct.open(f"{url}contents?{query}").read(), psutil.Process(server.pid)
        finally:
            server.terminate()


def commit_times(writer):
    times, end = [], time.perf_counter() + TURN_S
    while (start := time.perf_counter()) < end:
        writer.add_point(point(writer.finished_points))
        times.append(time.perf_counter() - start)
    return times


def slowdown(folder):
    """Return a commit's median time when watched over that when alone, and the share of looks that were answered."""
    alone, beside, answers = [], [], []

    def keep_asking(stop):
        while not stop.is_set():
            answers.append(bool(ask()))
            stop.wait(0.5)

    with (
        RunWriter.create(folder, config={}, backend="sim", planned_points=10**9) as writer,
        watched(folder) as (ask, _),
    ):
        for _ in range(TURNS):
            alone += commit_times(writer)
            tab = threading.Thread(target=keep_asking, args=(stop := threading.Event(),))
            tab.start()
            beside += commit_times(writer)
            stop.set()
            tab.join()
    return np.median(beside) / np.median(alone), np.mean(answers)


def cost(folder, count):
    """Return the server's processor time for one more page, once it has read the run; and its memory."""
    with RunWriter.create(folder, config={}, backend="sim", planned_points=count):
        pass
    with closing(db.connect(folder / db.DATABASE, "rw")) as database:
        database.execute("BEGIN")
        for index in range(count):
            db.insert_point(database, point(index))
        database.commit()
    with watched(folder) as (ask, server):
        while any("has read" in remark for remark in json.loads(ask())["remarks"]):
            pass
        start = sum(server.cpu_times()[:2])
        for back in range(2, 22):
            ask(f"point={count - back}")
        return (sum(server.cpu_times()[:2]) - start) / 20, server.memory_info().rss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=200_000)
    sizes = 1500, parser.parse_args().points
    with tempfile.TemporaryDirectory() as top:
        ratio, answered = slowdown(Path(top, "written"))
        print(
            f"A commit takes {ratio:.2f} times as long when watched (target 1.1). {answered:.0%} of looks found a gap."
        )
        costs = [cost(Path(top, str(count)), count) for count in sizes]
    for count, (seconds, memory_mib) in zip(sizes, costs, strict=True):
        print(f"{count} points: {1000 * seconds:.0f} ms for a page, {memory_mib:.0f} MiB")
    met = ratio <= 1.1 and all(long <= 1.5 * short for short, long in zip(*costs, strict=True))
    print("met" if met else "NOT met")
    raise SystemExit(not met)


if __name__ == "__main__":
    main()

"""How soon a signal ends the process: during the first compile, and inside long designs.

Each trial starts a fresh process, and sends it Ctrl-C or SIGTERM at a random moment. The time is measured on the
wall clock until the process has ended, so run this on an idle machine. The target is 2 s, with no signal lost.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time

LARGE = {"radio.antennas": 64, "radio.users": 64, "surface.columns": 256, "frame.preamble_symbols": 512}
CASES = {
    "first compile": ("lab", {"surface.group_rows": 16}),
    "M = K = 64, joint": ("paper", LARGE | {"design.method": "joint"}),
    "M = K = 64, paper": ("paper", LARGE | {"design.method": "paper"}),
}
TARGET_S = 2.0


def command(way, config, settings, out):
    if way == "Python":
        return [
            sys.executable,
            "-c",
            f"import risloop; risloop.run({config!r}, {out!r}, settings={settings!r})",
        ]
    options = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    return [sys.executable, "-m", "risloop", "run", config, "--out", out, *options]


def seconds_to_stop(way, case, number, delay_s):
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if case == "first compile" else {}
        words = command(way, *CASES[case], f"{folder}/run")
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(words, env=os.environ | cache, **pipes) as process:
            while process.poll() is None and not os.path.exists(f"{folder}/run/run.sqlite"):  # noqa: PTH110
                time.sleep(0.05)
            time.sleep(delay_s)
            sent = time.monotonic()
            process.send_signal(number)
            said = process.communicate()[1]
            assert number.name in said, said
            return time.monotonic() - sent


def main(trials):
    rng, worst = random.Random(0), 0.0
    for case in CASES:
        for way in ("command", "Python"):
            numbers = [rng.choice([signal.SIGINT, signal.SIGTERM]) for _ in range(trials)]
            times = [seconds_to_stop(way, case, number, rng.uniform(0, 12)) for number in numbers]
            print(f"{case:20} {way:8} slowest of {trials}: {max(times):.2f} s", flush=True)
            worst = max(worst, *times)
    print(f"Slowest: {worst:.2f} s; the target is {TARGET_S:g} s.")
    return worst > TARGET_S


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 4))

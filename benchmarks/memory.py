"""Peak memory of `risloop run` at 100 and at 1,000 points, each in a process of its own (Linux and macOS).

python benchmarks/memory.py [CONFIG] [--set KEY=VALUE]...
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET = 1.05
# New channels at each point, so that nothing stays small by repeating. The solver and the averaging are cut
# down to save time; their working memory would only hide a leak.
DEFAULT = ["paper", "--set=sim.redraw=true", "--set=design.method=joint", "--set=frame.average=8"]


def peak_mib(arguments: list[str], points: int, folder: Path) -> float:
    command = [sys.executable, "-m", "risloop", "run", *arguments, f"--set=run.points={points}"]
    process = subprocess.Popen([*command, f"--out={folder}"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"The run of {points} points exited {process.returncode}.")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> int:
    arguments = sys.argv[1:] or DEFAULT
    peaks = []
    with tempfile.TemporaryDirectory() as scratch:
        # A first run fills the compiler's and the fonts' caches, which would swell the one that did it.
        peak_mib(arguments, 1, Path(scratch, "first"))
        for points in (100, 1000):
            folder = Path(scratch, str(points))
            peaks.append(peak_mib(arguments, points, folder))
            stored = (folder / "run.sqlite").stat().st_size / 2**20
            print(
                f"{points:5} points: peak {peaks[-1]:.0f} MiB in memory, {stored:.1f} MiB stored", flush=True
            )
    ratio = peaks[1] / peaks[0]
    print(f"ratio {ratio:.3f} (target: at most {TARGET})")
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())

"""Time the reading of the largest table of blank lines, against that of a table of 19,000 real rows."""

import tempfile
import time
from pathlib import Path

import numpy as np

from controller import limits
from controller.files.patterns import format_pattern, read_patterns

ROWS, MOST_RATIO = 19_000, 3.0


def seconds(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.csv")).write_text(text, newline="")
        start = time.process_time()
        read_patterns(path)
        return time.process_time() - start


def main() -> None:
    rng = np.random.default_rng(0)
    rows = [f"{format_pattern(rng.integers(2, size=256))},{rng.normal(-50, 5):.2f}\n" for _ in range(ROWS)]
    header = "pattern_hex,power_dbm\n"
    real_s, ratios = seconds(header + "".join(rows)), []
    print(f"{ROWS:,} rows: {real_s:.2f} s")
    for blank in ("\n", "\r\n", " \n", ",\n"):
        blank_s = seconds(header + blank * ((limits.MAX_TABLE_FILE_BYTES - 200) // len(blank)) + rows[0])
        ratios.append(blank_s / real_s)
        print(f"32 MiB of {blank!r}: {blank_s:.2f} s, {ratios[-1]:.1f} times that")
    if max(ratios) > MOST_RATIO:
        raise SystemExit(f"Blank lines should take at most {MOST_RATIO:g} times as long.")


if __name__ == "__main__":
    main()

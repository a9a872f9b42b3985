"""A local worker: one job a line on standard input, one outcome a line on standard output.

It ends when its input does, so it outlives a killed sweep by one design at most.
"""

import logging
import os
import sys
from contextlib import suppress

from controller.study.trial import run_job


def main() -> None:
    # Whatever a library prints must not land among the outcomes.
    outcomes = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    # Nor may a user's designer, with an input() or a breakpoint left in it, read the jobs.
    jobs = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    notices = logging.getLogger("risloop")
    notices.addHandler(logging.NullHandler() if "--quiet" in sys.argv else logging.StreamHandler())
    with suppress(BrokenPipeError), os.fdopen(outcomes, "w") as stream, os.fdopen(jobs) as lines:
        for line in lines:
            print(run_job(line), file=stream, flush=True)


if __name__ == "__main__":
    main()

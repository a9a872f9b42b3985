"""Running a function in a forked copy of the test's process, which has paid for its imports already."""

import os
import signal
import traceback

import pytest

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def start(function):
    """Return the id of a child that exits with the function's result, or with 99 on an exception."""
    if child := os.fork():
        return child
    status = 99
    try:
        status = function() or 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def wait(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def kill(child):
    """Send SIGKILL, and return whether that is what ended the child."""
    os.kill(child, signal.SIGKILL)
    return wait(child) == -signal.SIGKILL


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def limit_file_size(size):
    """Make the kernel refuse this process any write past `size`, as a full disk would."""
    import resource

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

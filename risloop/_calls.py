"""The functions of the public interface: the commands' work, with a config's keys as arguments."""

import logging
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.bench.signals import stoppable
from controller.config import assembly
from controller.config.flags import design_config
from controller.config.loading import load_config
from controller.config.memory import check_design_memory
from controller.design.result import Design, Method
from controller.errors import memory_explained
from controller.files import channels as channel_files
from controller.files.channel_draws import Stated
from controller.files.convention import Convention
from controller.files.stacking import DrawAxis
from controller.model.channels import Channels
from controller.records.run import Run, open_run

if TYPE_CHECKING:
    from controller.config.schema import Config
    from controller.design.user_function import UserFunction
    from controller.jobs.job import Job
    from controller.loop.script_bench import ScriptBench


def read_channels(
    path: str | Path,
    *,
    names: Mapping[str, str | int] | None = None,
    convention: Convention | None = None,
    draw: int | None = None,
    draw_axis: DrawAxis | None = None,
) -> Channels:
    """Return the channels in a .npz or .mat file. Notes on how it was read go to the logger `risloop`.

    Args:
        names: For a key, the variable that holds it, such as {"G": "H1"}.
        convention: "hermitian" if the file holds the vectors h of y = hᴴx, or "transpose" for y = hᵀx.
        draw: Which draw to take, counted from 0, if the file holds several.
        draw_axis: "first" or "last", where the shapes cannot tell along which axis the draws lie.
    """
    contents = channel_files.read_channels(path, Stated(names or {}, convention, draw_axis), draw)
    for note in contents.notes:
        logging.getLogger("risloop").warning(note)
    return contents.channels


def draw_channels(
    seed: int, *, config: str | Path = "paper", settings: Mapping[str, Any] | None = None
) -> Channels:
    """Return one trial of a config's outdoor scenario, by default the paper's."""
    resolved = load_config(config, values=settings)
    check_design_memory(resolved)
    with memory_explained():
        return assembly.draw_channels(resolved, np.random.default_rng(seed))


def design(
    channels: Channels,
    *,
    power_dbm: float | None = None,
    min_snr_db: float | None = None,
    max_crb: float | None = None,
    method: Method | None = None,
    polish: bool | None = None,
    bits: int | None = None,
    start: Design | None = None,
    config: str | Path = "paper",
    settings: Mapping[str, Any] | None = None,
) -> Design:
    """Return W, u and φ for these channels, as `risloop design` does. What is not given comes from the config.

    Args:
        start: An earlier design for similar channels, to go on from.
        settings: Further keys, such as {"design.sensing": "none"}.

    Raises:
        InfeasibleError: If the sensing bound is out of reach; its `best` is the best value found.
    """
    from controller.design.solve import solve

    asked = design_config(
        config,
        settings=settings,
        power_dbm=power_dbm,
        min_snr_db=min_snr_db,
        max_crb=max_crb,
        method=method,
        polish=polish,
        bits=bits,
    )
    resolved = assembly.fitted_to(asked, channels)
    check_design_memory(resolved, channels_loaded=True)
    problem = assembly.problem(resolved, channels)
    # With no bench to make safe, the other signals keep their usual effect, and so does a script's own handler.
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with stoppable([signal.SIGINT] * usual), memory_explained():
        return solve(problem, assembly.solver_options(resolved), assembly.board(resolved), start)


def run(
    config: str | Path,
    out: str | Path,
    *,
    backend: str = "sim",
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    prompt: Callable[[str], object] | None = None,
    devices: Mapping[str, object] | None = None,
    designer: "UserFunction | None" = None,
) -> Run:
    """Run the loop into a folder, as `risloop run` does, and return the run opened for reading.

    Args:
        prompt: On hardware, called with each instruction to the operator; it returns once that is done.
            `input` serves in a terminal, and a function of yours can drive a positioner.
        devices: Your own objects in place of drivers, such as {"surface": my_board}.
        designer: Your own algorithm in place of the solver: `designer(problem)` returns (W, φ) or (W, φ, u).
    """
    from controller.loop.own_campaign import campaign_with

    return _perform("run", config, out, backend, settings, resume, prompt, devices, campaign_with(designer))


def search(
    config: str | Path,
    out: str | Path,
    *,
    backend: str = "sim",
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    prompt: Callable[[str], object] | None = None,
    devices: Mapping[str, object] | None = None,
) -> Run:
    """Find a pattern from readings alone, as `risloop search` does. The arguments are those of `run`."""
    return _perform("search", config, out, backend, settings, resume, prompt, devices)


def locate(
    config: str | Path,
    out: str | Path,
    *,
    backend: str = "sim",
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    prompt: Callable[[str], object] | None = None,
    devices: Mapping[str, object] | None = None,
    track: float | None = None,
) -> Run:
    """Find the target, as `risloop locate` does. The other arguments are those of `run`.

    Args:
        track: For how many seconds to follow the target.
    """
    if track is not None:
        settings = {**(settings or {}), "locate.track_s": track}
    return _perform("locate", config, out, backend, settings, resume, prompt, devices)


@contextmanager
def open_bench(
    config: str | Path,
    backend: str = "sim",
    *,
    settings: Mapping[str, Any] | None = None,
    devices: Mapping[str, object] | None = None,
) -> "Iterator[ScriptBench]":
    """Open a config's bench for a script of your own. However the `with` block ends, it is silenced first."""
    from controller.jobs.configuring import job_config
    from controller.loop.script_bench import opened_bench

    with opened_bench(job_config(config, (), settings, None, devices), backend, devices) as bench:
        yield bench


def _perform(
    name: str,
    config: str | Path,
    out: str | Path,
    backend: str,
    settings: Mapping[str, Any] | None,
    resume: bool,
    prompt: Callable[[str], object] | None,
    devices: Mapping[str, object] | None,
    make: "Callable[[Config], Job] | None" = None,
) -> Run:
    """Run the named job. `make` builds it, where that takes more than its config."""
    from controller.jobs.configuring import job_config
    from controller.jobs.job import job_class
    from controller.jobs.observer import Observer
    from controller.jobs.runner import run_job
    from controller.records.summary import write_summary

    folder = Path(out)
    resolved = job_config(config, (), settings, folder if resume else None, devices)
    with stoppable(), memory_explained():
        job = (make or job_class(name).from_config)(resolved)
        run_job(job, folder, backend, Observer(prompt), resume, devices)
    write_summary(folder)
    return open_run(folder)

"""One design on one draw. Jobs and outcomes travel as JSON, so a worker may be anywhere."""

import functools
import importlib
import json
import time
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from controller.config import assembly
from controller.config.designers import designer_for
from controller.config.schema import Config
from controller.errors import DesignerError, InfeasibleError, InputError
from controller.files.designer_code import DesignerCode
from controller.model.channels import Channels
from controller.study.cases import Case

Status = Literal["solved", "infeasible", "constraint_missed", "failed", "refused"]


@dataclass(frozen=True)
class Outcome:
    """What came of a job.

    Attributes:
        status: `infeasible` is a result, and so is `constraint_missed`, for a user's design that misses
            the bound. `failed` is a fault of this job, and `refused` one of the whole sweep.
        sum_rate: In bit/s/Hz; 0 without a design.
        seconds: The processor time, which is all that differs from one run to the next.
        designer_digest: Identifies the user's code, if that made the design.
    """

    status: Status
    sum_rate: float = 0.0
    radar_snr: float | None = None
    crb_rad2: float | None = None
    seconds: float = 0.0
    note: str = ""
    history: tuple[float, ...] = ()
    designer_digest: str = ""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Outcome":
        fields = json.loads(text)
        return cls(**fields | {"history": tuple(fields["history"])})


@functools.cache
def own_version() -> str:
    return version("risloop")


def trial_channels(config: Config, trial: int) -> Channels:
    """Return a trial's draw. It depends on the seed and the trial alone, so that all cases share it."""
    channels = assembly.draw_channels(config, np.random.default_rng([config.run.seed, trial]))
    return channels if config.radio.radar else Channels(channels.users)


def job_json(case: Case, trial: int) -> str:
    config = case.config.model_dump(exclude_defaults=True, exclude={"devices", "campaign", "sim", "indoor"})
    config["surface"] = config.get("surface", {}) | {"states": "ideal", "bits": 0}
    job = {"config": config, "states": case.states, "trial": trial, "keep_history": case.keep_history}
    return json.dumps({"version": own_version(), "code": case.code and asdict(case.code), **job})


def run_job(text: str) -> str:
    """Return the outcome of a job from `job_json`, as JSON. No fault of a solver ends the worker."""
    _use_one_thread()
    began = time.thread_time()
    try:
        outcome = _designed(text)
    except InfeasibleError as error:
        outcome = Outcome("infeasible", note=error.cause)
    except DesignerError as error:
        outcome = Outcome("failed", note=error.cause)
    except MemoryError as error:
        outcome = Outcome("failed", note=f"The memory ran out. {error}".strip())
    except InputError as error:
        outcome = Outcome("refused", note=str(error))
    except Exception as error:
        outcome = Outcome("failed", note=f"{type(error).__name__}: {error}")
    return replace(outcome, seconds=time.thread_time() - began).to_json()


@functools.cache
def _use_one_thread() -> None:
    """Threads would fight over the workers' cores, and their number would change the order of sums."""
    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be limited
    threadpool_limits(1)


def _designed(text: str) -> Outcome:
    job = json.loads(text)
    if job["version"] != own_version():
        raise InputError(
            f"A worker has risloop {own_version()}, and the sweep {job['version']}.",
            "Install the same version on every worker.",
        )
    config = Config.model_validate(job["config"])
    board = assembly.board(config)
    if job["states"] is not None:
        board = replace(board, states=np.array([complex(*state) for state in job["states"]]))
    problem = assembly.problem(config, trial_channels(config, job["trial"]))
    function = None if job["code"] is None else DesignerCode(**job["code"]).function()
    design = designer_for(config, function).design(problem, board)
    reached = design.performance
    history = tuple(map(float, design.history)) if job["keep_history"] else ()
    status: Status = "constraint_missed" if design.misses_bound else "solved"
    note = "; ".join([design.stop_reason, *design.notes])
    return Outcome(status, reached.sum_rate, reached.radar_snr, reached.crb, note=note, history=history)

"""Running a Monte Carlo study: every case on every trial's draw, stored as it goes."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from controller import limits
from controller.config.memory import check_design_memory, design_bytes, designs_at_once
from controller.errors import InputError, RisloopError
from controller.study.cases import Case
from controller.study.cluster import run_on_cluster
from controller.study.local_workers import Key, run_locally, usable_cores
from controller.study.sweep_store import open_sweep
from controller.study.trial import Outcome, job_json

MAX_WORKERS = 1024


@dataclass(frozen=True)
class Tally:
    """How far a sweep has come, in designs."""

    done: int
    total: int
    infeasible: int


@dataclass(frozen=True)
class Execution:
    """How a sweep is run. Nothing here changes the outcome of any trial.

    Attributes:
        trials: The draws for each case; None keeps a resumed sweep's, or else takes the study's default.
        workers: Local processes; None for one a core.
        scheduler: A Dask scheduler's address, to use instead.
    """

    folder: Path
    trials: int | None = None
    resume: bool = False
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.trials is not None and self.trials < 1:
            raise InputError(f"--trials should be at least 1, got {self.trials}.")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"--workers should be from 1 to {MAX_WORKERS}, got {self.workers}.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")


def run_sweep(
    cases: Sequence[Case],
    execution: Execution,
    default_trials: int,
    watch: Callable[[Tally], None] = lambda tally: None,
    only: Collection[int] | None = None,
) -> dict[int, list[Outcome]]:
    """Return each case's outcomes in the order of the trials, designing those that the folder lacks.

    Args:
        only: The numbers of the cases to run now; all by default.
    """
    chosen = range(len(cases)) if only is None else sorted(only)
    trials = execution.trials or default_trials
    if len(chosen) * trials > limits.MAX_POINTS:
        raise InputError(
            f"The sweep has {len(chosen) * trials:,} designs; the limit is {limits.MAX_POINTS:,}."
        )
    workers = execution.workers or usable_cores()
    if execution.scheduler is None and chosen:
        largest = max((cases[case].config for case in chosen), key=design_bytes)
        check_design_memory(largest)
        if (fitting := designs_at_once(largest)) < workers:
            workers = fitting
            logging.getLogger("risloop").warning("The free memory allows only %d of the workers.", workers)
    with open_sweep(execution.folder, cases, trials, execution.resume) as store:
        store.trials = trials = execution.trials or store.trials
        stored = store.outcomes()
        _refuse_changed_code(cases, stored, execution.folder)
        # Trial by trial, so that the time left is estimated from a fair mix of cases.
        keys = [(case, trial) for trial in range(trials) for case in chosen]
        outcomes = {key: stored[key] for key in keys if key in stored and stored[key].status != "failed"}
        missing = [key for key in keys if key not in outcomes]
        infeasible = sum(outcome.status == "infeasible" for outcome in outcomes.values())
        watch(Tally(len(outcomes), len(keys), infeasible))

        jobs = ((key, job_json(cases[key[0]], key[1])) for key in missing)
        if missing and execution.scheduler is not None:
            results = run_on_cluster(jobs, execution.scheduler)
        else:
            results = run_locally(jobs, min(workers, len(missing)))
        reported = set()
        try:
            with closing(results):
                for key, outcome in results:
                    if outcome.status == "refused":
                        raise InputError(outcome.note)
                    if (code := cases[key[0]].code) is not None:
                        outcome = replace(outcome, designer_digest=code.digest)
                        if outcome.status == "failed" and code not in reported:
                            reported.add(code)
                            logging.getLogger("risloop").warning("Trial %d: %s", key[1], outcome.note)
                    store.add(key, outcome)
                    outcomes[key] = outcome
                    infeasible += outcome.status == "infeasible"
                    watch(Tally(len(outcomes), len(keys), infeasible))
        except BaseException as error:
            if outcomes:
                error.add_note(
                    f"{len(outcomes)} of {len(keys)} designs are kept. "
                    f"To go on, repeat the command with --out {execution.folder} --resume."
                )
            raise
    return {case: [outcomes[case, trial] for trial in range(trials)] for case in chosen}


def _refuse_changed_code(cases: Sequence[Case], stored: Mapping[Key, Outcome], folder: Path) -> None:
    """One mean must not mix two algorithms. Code that has only ever failed may be mended."""
    for (number, _), outcome in stored.items():
        code = cases[number].code
        if code is not None and outcome.status != "failed" and outcome.designer_digest != code.digest:
            raise InputError(
                f"{code.path} has changed since it made designs for the sweep in {folder}.",
                "Restore it, or start a new sweep in another --out.",
            )


def raise_on_failures(cases: Sequence[Case], outcomes: dict[int, list[Outcome]]) -> None:
    """End a command with status 1 if a design crashed, once its results are written."""
    failed = [
        (cases[case], trial, outcome)
        for case, trials in outcomes.items()
        for trial, outcome in enumerate(trials)
        if outcome.status == "failed"
    ]
    if failed:
        case, trial, outcome = failed[0]
        where = f" at {dict(case.values)}" if case.values else ""
        raise RisloopError(
            f"{len(failed)} designs failed, and count as 0 in the means. "
            f"The first is trial {trial} of {case.scheme}{where}: {outcome.note}",
            "--resume tries them again." + " If memory ran out, use fewer --workers." * (case.code is None),
        )

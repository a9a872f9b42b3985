"""Whether a run passes: complete, with no doubtful point, and with its job's own checks met."""

from collections import Counter
from dataclasses import dataclass

from controller.records.run import Run
from controller.records.tolerance import DEFAULT_TOLERANCE_DB, Finding, Tolerances
from controller.records.view import View, view_of


@dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...]
    tolerance_db: float

    @property
    def failures(self) -> int:
        return sum(finding.passed is False for finding in self.findings)

    @property
    def passed(self) -> bool:
        return not self.failures


def check_run(
    run: Run, tolerance_db: float = DEFAULT_TOLERANCE_DB, model_tolerance_db: float | None = None
) -> Verdict:
    """Judge a run. Doubtful points fail it by themselves, and are left out of the other checks."""
    tolerances, view = Tolerances(tolerance_db, model_tolerance_db), view_of(run)
    return Verdict((_completeness(run), _doubts(view), *view.findings(tolerances)), tolerance_db)


def _completeness(run: Run) -> Finding:
    progress = f"{run.finished_points} of {run.planned_points} points"
    if run.finished_points and run.finished_points >= run.planned_points and run.status == "finished":
        return Finding("progress", True, f"{progress}.")
    ending = {"running": "is still running", "killed": "was killed", "interrupted": "was interrupted"}
    summary = f"{progress}; the run {ending.get(run.status, f'ended as {run.status}')}."
    return Finding("progress", False, summary, tuple(run.attempts[-1].cause.splitlines()))


def _doubts(view: View) -> Finding:
    run = view.run
    if not run.finished_points:
        return Finding("doubtful points", False, "The run has no points.")
    doubts = [(point.index, flag) for point in run.points(arrays=False) for flag in view.doubts(point)]
    kinds = Counter(kind for _, kind in dict.fromkeys((index, flag.kind) for index, flag in doubts))
    doubtful = len({index for index, _ in doubts})
    tally = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    summary = f"{doubtful} of {run.finished_points}: {tally}." if doubts else "None."
    return Finding.of("doubtful points", summary, [f"point {index}: {flag}" for index, flag in doubts])

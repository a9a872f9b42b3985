"""Readings as they are stored: at once for resuming, and as points when they are final."""

import math

import numpy as np

from controller.files.patterns import format_pattern
from controller.records.flags import Flag, FlagKind
from controller.records.point import Point
from controller.records.search.roles import Purpose
from controller.records.store import RunWriter
from controller.search.course import Course
from controller.search.journal import LOST_DBM, Entry, Result, Sample
from controller.search.space import SearchSpace
from controller.shapes import AnyArray, IntArray

_STATE = "reading, format 1"
_UNCONFIRMED = Flag(FlagKind.LOST_MEASUREMENT, "no good reading confirms this method's pattern")


def keep(store: RunWriter, index: int, states: IntArray, sample: Sample) -> None:
    arrays: dict[str, AnyArray] = {"reading": np.append([sample.power_dbm, sample.phase], states)}
    if sample.flags:
        arrays["flags"] = np.array([str(flag) for flag in sample.flags])
    store.put_state(_STATE, index, arrays)


def kept(store: RunWriter, index: int) -> tuple[IntArray, Sample] | None:
    if (arrays := store.state(_STATE, index)) is None:
        return None
    numbers, flags = arrays["reading"], (Flag.from_stored(str(text)) for text in arrays.get("flags", ()))
    return numbers[2:].astype(np.int64), Sample(float(numbers[0]), float(numbers[1]), tuple(flags))


def point_of(entry: Entry, course: Course, space: SearchSpace, left: Result | None) -> Point:
    """Return a reading's point. `left` is the result that stays on the surface, given with the last reading."""
    values: dict[str, float | int | str | bool] = {
        "method": entry.method,
        "reading": entry.number,
        "role": entry.purpose.value,
    }
    arrays = {"states": entry.states[space.groups].astype(np.uint8)}
    zero_dbm = _zero_dbm(course)
    if entry.sample.power_dbm != LOST_DBM:
        values["power_dbm"] = entry.sample.power_dbm
        if entry.purpose is not Purpose.FLOOR:
            values |= {"drift_db": float(entry.drift_db)}
            values |= {} if zero_dbm is None else {"gain_db": float(entry.level_dbm - zero_dbm)}
    if entry.forecast is not None:
        values["predicted_dbm"] = float(entry.forecast.level_dbm + entry.drift_db)
        values["predicted_error_db"] = float(entry.forecast.spread_db)
    if math.isfinite(entry.sample.phase):
        values["phase_deg"] = math.degrees(entry.sample.phase)
    if space.levels == 2:
        values["pattern_hex"] = format_pattern(arrays["states"])
    flags = list(entry.flags)
    if (result := entry.result) is not None:
        values |= _result_values(result, course, space, zero_dbm)
        arrays["best_states"] = result.states[space.groups].astype(np.uint8)
        flags += [] if result.good else [_UNCONFIRMED]
    if left is not None:
        values["left_on_surface"] = left.method
    return Point(entry.index, {}, (), tuple(map(str, flags)), values, arrays)


def _zero_dbm(course: Course) -> float | None:
    uniform = course.uniform
    return None if uniform is None or uniform.sample.power_dbm == LOST_DBM else uniform.level_dbm


def _result_values(
    result: Result, course: Course, space: SearchSpace, zero_dbm: float | None
) -> dict[str, float | int | str]:
    values: dict[str, float | int | str] = {"best_readings": len(result.good)}
    if space.levels == 2:
        values["best_pattern_hex"] = format_pattern(result.states[space.groups])
    heard = [entry for entry in result.counted if entry.sample.power_dbm != LOST_DBM]
    if not heard:
        return values
    levels = np.array([entry.level_dbm for entry in heard])
    reference = course.logbook.reference
    noise_db = max(
        0.0 if reference is None else reference.noise_db, levels.std(ddof=1) if len(heard) > 1 else 0
    )
    values["best_dbm"] = float(np.mean([entry.sample.power_dbm for entry in heard]))
    values["best_error_db"] = float(noise_db / math.sqrt(len(heard)))
    if zero_dbm is not None:
        values["best_gain_db"] = float(levels.mean() - zero_dbm)
    if (forecast := heard[0].forecast) is not None:
        values["best_predicted_dbm"] = float(
            forecast.level_dbm + np.mean([entry.drift_db for entry in heard])
        )
    return values

import tracemalloc

import numpy as np
import pytest

import risloop
from controller import free_memory
from controller.config import memory
from controller.config.loading import load_config
from controller.loop.plan import Plan

QUICK = {"run.points": 1, "design.method": "joint", "design.starts": 1, "design.sensing": "none"}
WIDE = {"radio.antennas": 8, "radio.users": 8, "surface.columns": 2048, "frame.average": 2}


def peak_of(work):
    work()  # the first call imports, and loads the solver
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("sizes", [{"frame.average": 150}, WIDE])
def test_a_runs_estimate_is_above_its_real_peak_and_within_twice_it(tmp_path_factory, monkeypatch, sizes):
    monkeypatch.setattr("controller.records.summary.write_summary", lambda folder: None)
    settings = QUICK | sizes
    setting = Plan(load_config("paper", values=settings)).setting(0)
    peak = peak_of(lambda: risloop.run("paper", tmp_path_factory.mktemp("run"), settings=settings))
    assert peak < sum(memory.run_bytes(setting.config, setting.frame.period).values()) < 2 * peak


def test_a_designs_estimate_likewise():
    settings = QUICK | WIDE
    peak = peak_of(lambda: risloop.design(risloop.draw_channels(0, settings=settings), settings=settings))
    assert peak < memory.design_bytes(load_config("paper", values=settings)) < 2 * peak


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    if not free_memory.Path("/proc/self/cgroup").exists():
        pytest.skip("this system has no control groups")
    monkeypatch.setattr(free_memory, "_GROUPS", tmp_path)
    (tmp_path / "memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).write_text("5000000\n")
        (tmp_path / name).with_name("memory.stat").write_text(
            "anon 1000000\ntotal_rss 1000000\nfile 3000000\n"
        )
    assert free_memory.headroom().size == 4e6


def test_memory_that_runs_out_unforeseen_is_a_clear_error(tmp_path):
    class Greedy:
        def apply(self, pattern):
            np.empty(2**58, np.int8)

    with pytest.raises(risloop.InputError, match="The memory ran out"):
        risloop.run("paper", tmp_path, settings=QUICK, devices={"surface": Greedy()})

"""The exact design for one antenna and no sensing bound.

One antenna cannot separate users, so the best design gives all the power to one of them. What is left is to
maximise |h_d + Σ c_n φ_n|.
"""

import math
from dataclasses import replace

import numpy as np

from controller.design.result import Design, checked_design
from controller.model.problem import Problem
from controller.shapes import ComplexArray, IntArray


def _corners(table: ComplexArray) -> IntArray:
    """Return the states at the corners of the table's convex hull, anticlockwise (Andrew's monotone chain)."""

    def turns_left(first: int, second: int, third: int) -> bool:
        return bool(((table[second] - table[first]).conjugate() * (table[third] - table[second])).imag > 0)

    def chain(order: IntArray) -> list[int]:
        kept: list[int] = []
        for state in order:
            while len(kept) > 1 and not turns_left(kept[-2], kept[-1], state):
                kept.pop()
            kept.append(state)
        return kept[:-1]

    order = np.unique(table, return_index=True)[1]
    return np.array(chain(order) + chain(order[::-1]) or [0])


def strongest_states(direct: complex, reflected: ComplexArray, table: ComplexArray) -> IntArray:
    """Return the states that maximise |direct + Σ reflected_n · table[state_n]|, exactly.

    Each term ranges over a polygon, and the sum is largest at a corner of the polygons' Minkowski sum.
    A walk along all their edges, in the order of their directions, passes every such corner.
    """
    corners = _corners(table)
    sides = np.roll(table[corners], -1) - table[corners]
    directions = (np.angle(reflected)[:, None] + np.angle(sides)) % (2 * np.pi)
    at = directions.argmin(axis=1)
    # Each polygon's own edges must stay in their order, even where rounding makes two directions equal.
    in_turn = (at[:, None] + np.arange(len(corners))) % len(corners)
    order = np.maximum.accumulate(np.take_along_axis(directions, in_turn, 1), 1).argsort(None, kind="stable")
    steps = (reflected[:, None] * sides[in_turn]).ravel()[order]
    sums = direct + reflected @ table[corners[at]] + np.cumsum(steps)
    moves = np.bincount(order[: np.abs(sums).argmax() + 1] // len(corners), minlength=len(reflected))
    return np.asarray(corners[(at + moves) % len(corners)], dtype=np.int64)


def best_link(problem: Problem, table: ComplexArray | None) -> Design:
    """Return the design with the highest rate on the table's states, or with any unit-modulus φ."""
    designs = []
    for index, user in enumerate(problem.channels.users):
        direct, reflected, states = complex(user.direct[0]), user.reflected[:, 0], None
        if table is None:
            phases = np.exp(1j * (np.angle(direct) - np.angle(reflected)))
        else:
            states = strongest_states(direct, reflected, table)
            phases = table[states]
        precoder = np.zeros(problem.channels.precoder_shape, dtype=np.complex128)
        precoder[0, index] = math.sqrt(problem.power_w)
        design = checked_design(problem, precoder, phases, (), "one antenna: the best pattern, exactly")
        designs.append(replace(design, states=states, history=(design.sum_rate,)))
    return max(designs, key=lambda design: design.sum_rate)

"""A search in a small room, without a bench or a store."""

import numpy as np

from controller.config.searching import SearchSection
from controller.model.arrays import Grid
from controller.model.problem import ideal_states
from controller.search.course import Course
from controller.search.journal import Breakdown, Sample
from controller.search.space import SearchSpace


def space_of(room, tile=(1, 1)):
    """What the search is told: the grid and the number of states, and neither the pitch nor the true table."""
    rows, columns = room.shape
    tiles = Grid(rows // tile[0], columns // tile[1], tile[1] / 2, tile[0] / 2)
    return SearchSpace(
        tiles, Grid(rows, columns).tiles(*tile), ideal_states(len(room.table).bit_length() - 1)
    )


def searched(space, field, seed=0, noise_db=0.3, phase=False, **settings):
    """Return the finished course. `field(states, index)` is the true field, for states by element."""
    course = Course(space, SearchSection(**settings), seed, False, lambda text: None)
    steps, rng, answer = course.steps(), np.random.default_rng([seed, 5]), None
    while True:
        try:
            wanted = steps.send(answer)
        except StopIteration:
            return course
        if isinstance(wanted, Breakdown):
            answer = None
            continue
        error = np.exp(noise_db * np.log(10) / 20 * complex(*rng.standard_normal(2)))
        heard = field(wanted.states[space.groups], len(course.logbook.entries)) * error
        answer = wanted.states, Sample(20 * np.log10(abs(heard)), np.angle(heard) if phase else np.nan)

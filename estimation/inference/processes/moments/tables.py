"""What the moment filter's kernels are given, and the arrays that they work in."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.schedule import Schedule
from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.runtime.pointers import as_array
from simulators.kernels.runtime.short_vectors import padded
from simulators.kernels.runtime.tables import Integers, reader

MOST_SETTINGS = 12

# What a series' update function takes, and what it gives. Its density's settings follow DENSITY_MEAN.
MEAN, VARIANCE, VALUE, VALUE_VARIANCE, CONSTANT, IS_BOUND = range(6)
GAIN, PRECISION, DENSITY_MEAN = range(3)
UPDATE_SIZE = 3 + MOST_SETTINGS
# What the model's output function gives for a series. The signal's slope for each column follows SHARE.
SIGNAL, SHARE, FIRST_SLOPE = range(3)


class Noise(NamedTuple):
    """The addresses of a ``KalmanUpdate``'s expressions, their pullback, and its density."""

    update: int
    update_pullback: int
    density: int


class MomentTable(NamedTuple):
    # Its derivative is that of the moments, and n_states is the number of columns. Output 0 gives the initial state,
    # and output 1 + s the reading of series s.
    ivp: InitialValueProblem
    schedule: Schedule
    noises: Annotated[NDArray, Noise]
    is_count: Integers  # for every column of the state space, whether this filter follows it or not
    ode_size: int  # in whole vectors
    all_columns: Integers  # 0, 1, ..., for the columns and then the slots
    acting: Integers  # the columns of Φ that are solved for
    first_transition: int  # where Φ starts in the ODE's vector
    transition_step: int  # from one of its rows to the next
    value_count: int
    has_chance: int
    with_gradient: int
    steps_wanted: Integers  # one number, which follows the steps that the last run took
    most_steps: Integers  # one number, which a search may lower for a while


read_table = reader(MomentTable)


class Moments(NamedTuple):
    """The mean and covariance of the columns and then the slots; or the gradient with respect to each.

    The mean, and each row of the covariance, is padded as ``matrices.py`` needs.
    """

    mean: NDArray
    covariance: NDArray
    inputs: NDArray
    shares: NDArray  # of each series' last reading
    weekdays: NDArray  # [series, day]


class Tape(NamedTuple):
    """What each operation met, and the solver's steps."""

    means: NDArray  # [operation, column or slot], before it
    covariances: NDArray  # [operation, ...], before it. On the log scale: after an update, and Φ P of an advance
    crosses: NDArray  # [operation, column or slot]: the covariance with what is read or observed
    factors: NDArray  # [operation, column or slot]: what an update on the log scale multiplied it by
    outputs: NDArray  # [operation, ...]: a reading's outputs; or an update's, and then its density's gradient
    step_ranges: NDArray  # [operation, first or end]
    steps: NDArray  # [step, time or size]
    stages: NDArray


class Scratch(NamedTuple):
    ode: NDArray  # [STAGES + 2, the ODE's size]
    vectors: NDArray  # [5, at least as long as the state, a reading's outputs, an update's and its settings]
    matrices: NDArray  # two like the covariance


@inlined
def is_count(table: MomentTable, column: int) -> bool:
    """Whether a column counts individuals or events, as every slot does."""
    return column >= table.ivp.n_states or table.is_count[column] != 0


@helper
def new_moments(table: MomentTable) -> Moments:
    size, series = table.ivp.n_states + table.schedule.slot_count, len(table.noises)
    mean, covariance = np.zeros(padded(size)), np.zeros((size, padded(size)))
    return Moments(mean, covariance, np.zeros(table.ivp.n_inputs), np.zeros(series), np.zeros((series, 7)))


@helper
def new_tape(table: MomentTable, steps: int) -> Tape:
    """Its arrays share one block. Given several, malloc gives them back to the system at each call, slowly."""
    count, size = len(table.schedule.operations), table.ivp.n_states + table.schedule.slot_count
    row, outputs = padded(size), max(FIRST_SLOPE + len(table.is_count), 2 * UPDATE_SIZE)
    vectors_end = 3 * count * row
    matrices_end = vectors_end + count * size * row
    stages_end = matrices_end + steps * STAGES * table.ode_size
    block = np.empty(stages_end + count * outputs)
    vectors = as_array(block, (3, count, row))
    return Tape(
        vectors[0],
        as_array(block[vectors_end:], (count, size, row)),
        vectors[1],
        vectors[2],
        as_array(block[stages_end:], (count, outputs)),
        np.empty((count, 2), np.int64),
        np.empty((steps, 2)),
        as_array(block[matrices_end:], (steps, STAGES, table.ode_size)),
    )


@helper
def new_scratch(table: MomentTable) -> Scratch:
    length = padded(max(FIRST_SLOPE + len(table.is_count) + table.schedule.slot_count, 2 * UPDATE_SIZE))
    size = table.ivp.n_states + table.schedule.slot_count
    return Scratch(np.zeros((STAGES + 2, table.ode_size)), np.zeros((5, length)), np.zeros((2, size, padded(size))))

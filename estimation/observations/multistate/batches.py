"""Laying intervals out for the compiled forward algorithm: equal runs once, and like runs side by side in a batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.multistate.chain import GONE, PersonChain
from estimation.observations.multistate.forward import Action, Runs
from estimation.observations.multistate.intervals import CONTINUES, Intervals, given_everything
from simulators.kernels.runtime.tables import records
from simulators.kernels.runtime.vectors import WIDTH


def laid_out(
    intervals: Intervals, chain: PersonChain, rate_sets: NDArray, affected: Sequence[NDArray]
) -> tuple[Runs, NDArray]:
    """Return the runs, and the index in the chain of each of their moves.

    ``rate_sets`` has an index for each interval, and ``affected`` says for each effect which moves it acts on.
    """
    during, after = given_everything(intervals, chain)
    # Wherever just one state is left, a new run begins.
    first_states = intervals.first_states.copy()
    is_settled = (first_states[1:] == CONTINUES) & (after[:-1].sum(axis=1) == 1)
    first_states[1:][is_settled] = after[:-1][is_settled].argmax(axis=1)

    states = np.flatnonzero(during.any(axis=0))
    new_index = np.full(len(chain.states) + 1, len(states))
    new_index[states] = np.arange(len(states))
    moves = np.flatnonzero(np.isin(chain.sources, states))
    moves = moves[np.argsort(new_index[chain.targets[moves]], kind="stable")]
    targets = new_index[chain.targets[moves]]

    seen, made = intervals.seen & after[:, :GONE], intervals.made & after[:, chain.targets]
    masks = np.hstack([during[:, states], seen[:, states], made[:, moves]])
    kinds, kind_examples = _numbered(np.packbits(masks, axis=1).T)
    # A lane with fewer steps than its batch waits at the start, in a step in which nothing happens.
    waiting = np.arange(masks.shape[1]) < 2 * len(states)
    possible, seen, made = np.split(np.vstack([masks[kind_examples], waiting]), [len(states), 2 * len(states)], axis=1)

    by_values = {column.tobytes(): column for column in intervals.covariates.T}
    actions = [
        Action(effect, list(by_values).index(intervals.covariates[:, effect].tobytes()), move)
        for effect, acts_on in enumerate(affected)
        for move in np.flatnonzero(acts_on[moves]).tolist()
    ]
    gaps = intervals.ends - intervals.starts
    alike, _ = _numbered([gaps, kinds, first_states, rate_sets, *by_values.values()])
    steps, first_steps, firsts, weights = _batches(first_states, alike, intervals.weights)
    is_waiting = steps < 0
    covariates = np.reshape(list(by_values.values()), (len(by_values), len(intervals)))
    runs = Runs(
        state_count=len(states),
        link_count=int(np.sum(targets < len(states))),
        sources=new_index[chain.sources[moves]],
        targets=targets,
        actions=records(Action, actions),
        possible=possible,
        seen=seen,
        made=made,
        first_steps=first_steps,
        first_states=new_index[first_states[firsts]],
        weights=weights,
        kinds=np.where(is_waiting, len(kind_examples), kinds[steps]),
        rate_sets=rate_sets[steps],
        gaps=np.where(is_waiting, 0.0, gaps[steps]),
        covariates=covariates[:, steps].transpose(1, 0, 2).reshape(len(steps), len(by_values) * WIDTH),
        most_steps=int(np.diff(first_steps).max()),
    )
    return runs, moves


def _numbered(columns: Sequence[NDArray] | NDArray) -> tuple[NDArray, NDArray]:
    """Number the distinct rows, in the order of the first column. Also return where one of each stands."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    numbers = frame.groupby(list(frame.columns), sort=True).ngroup().to_numpy()
    examples = np.empty(numbers.max() + 1, dtype=int)
    examples[numbers] = np.arange(len(numbers))
    return numbers, examples


def _batches(first_states: NDArray, alike: NDArray, weights: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return each step's interval in each lane, or −1; each batch's first step; its runs' starts; and their weights.

    Intervals with the same number in ``alike`` are the same. Those numbers rise with the gap, which sets a step's cost.
    """
    starts = np.flatnonzero(first_states != CONTINUES)
    lengths = np.diff(starts, append=len(first_states))
    distinct_starts, distinct_lengths, totals = [], [], []
    for length in np.unique(lengths):
        starts_of_length = starts[lengths == length]
        numbers, examples = _numbered(alike[starts_of_length + np.arange(length)[:, np.newaxis]])
        distinct_starts.append(starts_of_length[examples])
        distinct_lengths.append(np.full(len(examples), length))
        totals.append(np.bincount(numbers, weights[starts_of_length]))
    spare = -sum(map(len, totals)) % WIDTH  # lanes that repeat the last run, with no weight
    firsts = np.pad(np.concatenate(distinct_starts), (0, spare), mode="edge").reshape(-1, WIDTH)
    lengths = np.pad(np.concatenate(distinct_lengths), (0, spare), mode="edge").reshape(-1, WIDTH)
    longest = lengths.max(axis=1)
    first_steps = np.append(0, np.cumsum(longest))
    batches = np.repeat(np.arange(len(longest)), longest)
    steps_left = first_steps[batches + 1] - np.arange(len(batches))
    places = lengths[batches] - steps_left[:, np.newaxis]
    steps = np.where(places < 0, -1, firsts[batches] + places)
    return steps, first_steps, firsts, np.pad(np.concatenate(totals), (0, spare)).reshape(-1, WIDTH)

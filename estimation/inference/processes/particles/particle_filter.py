"""The particle filter as a process: a study's likelihood under its Markov chain, and the paths that it draws."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.inference.processes.particles.chain_runner import ChainRunner, Runs, Scheme
from estimation.inference.processes.particles.guidance import guidance_of
from estimation.inference.processes.particles.kernel import FROM_INITIAL_STATE
from estimation.inference.processes.process import Process
from estimation.inference.processes.schedule import schedule_of
from estimation.study.process_options import MOST_PARTICLES
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model
from simulators.reproduction import NextGeneration

SECOND = 1e9  # of effort
MOST_EXACT_IN_A_FIT = 3000  # events along a path

_MOST_GUIDED = 60_000  # events along a path
_SHARP_SD = 1.5  # of the log-likelihood, with the fewest particles
_EXAMPLES = 8
_PILOT_PAIRS = 24
_LEAST_PARTICLES = 128
_MEDIAN_GAP = 0.954  # between two standard normal draws
_MOST_KEPT = 1 << 25  # numbers in one run's history
_LARGE_COUNT = 50.0  # of infected: from here up, a normal draw of the state will do
_SMALL_ROW = 10.0
_TAIL_EFFORT = 20 * SECOND
_RETRIES = 2


@dataclass(frozen=True)
class Precision:
    """With so many ``particles``, one log-likelihood has about this ``sd``, and takes this ``effort``."""

    particles: int
    sd: float
    effort: float
    pilot: Runs


class ParticleFilter(Process):
    """It follows the same state space as the ``moments`` filter, whose mean path says how many events to expect.

    ``values`` and ``thetas`` are some typical draws. With over ``most_exact`` events along a path, particles may leap.
    """

    filter = "particles"

    def __init__(self, moments: MomentFilter, values: NDArray, thetas: NDArray, most_exact: float) -> None:
        super().__init__(moments.unknowns, moments.terms)
        self.moments, self.space = moments, moments.space
        rows = np.unique(np.linspace(0, len(values) - 1, _EXAMPLES).astype(int))
        paths = moments.mean_paths(values[rows])
        examples = self.unknowns.complete.model_draws(self.unknowns.with_knots(thetas[rows], paths.knots))
        self._rates, measurements = _typical_rates(self.study.model, paths, examples), self.space.measurements
        events = float(np.trapezoid(self._rates.sum(axis=0), paths.times))
        seen = sum(each.most[each.most < math.inf].sum() if each.noise.is_discrete else events for each in measurements)
        in_small_rows = sum(each.most[each.most < _SMALL_ROW].sum() for each in measurements if each.noise.is_discrete)
        if most_exact > MOST_EXACT_IN_A_FIT:  # the likelihood itself is wanted, and not only where it peaks
            in_small_rows = math.inf
        scheme = Scheme.suiting(self.study.process.step, events <= most_exact, min(events, 2 * seen), in_small_rows)
        self._schedule, self._examples = schedule_of(self.space, recording=True), examples
        self._runner = ChainRunner(self.space, self._schedule, scheme, examples)
        self.events, self._may_guide = events, scheme.step is None and events <= _MOST_GUIDED

    @property
    def scheme(self) -> Scheme:
        return self._runner.scheme

    def run(
        self,
        values: NDArray,
        particles: int,
        rng: np.random.Generator,
        with_paths: bool = False,
        begun: tuple[NDArray, NDArray] | None = None,
        say: Callable[[str], None] | None = None,
    ) -> Runs:
        """See :meth:`ChainRunner.run`. Guided particles have seen each row, so the moment filter then predicts it."""
        runs = self._runner.run(values, particles, rng, with_paths, begun, say)
        if with_paths and self.scheme.is_guided:
            return replace(runs, signals=self.moments.draw_signals(values, rng))
        return runs

    def consider_guiding(self, values: NDArray, rng: np.random.Generator) -> None:
        """From now on, steer the particles if the data are sharp and that gives more precision for the work."""
        if not self._may_guide:
            return
        self._may_guide, blind = False, self._runner
        unguided = self._pilot(values, _LEAST_PARTICLES, rng)
        if unguided.sd <= _SHARP_SD or (guidance := guidance_of(self.space, values.shape[1], self._rates)) is None:
            return
        scheme = replace(blind.scheme, is_exact=True, is_guided=True)
        self._runner = ChainRunner(self.space, self._schedule, scheme, self._examples, guidance)
        guided = self._pilot(values, _LEAST_PARTICLES, rng)
        # Where blind particles are far too few, their variance no longer shows by how much.
        if unguided.sd**2 * unguided.effort < guided.sd**2 * guided.effort and unguided.sd < 3 * guided.sd:
            self._runner = blind

    @property
    def most_particles(self) -> int:
        """The most for which a run can keep every particle's history."""
        return max(min(_MOST_KEPT // (len(self.space.grid) * self.space.width), MOST_PARTICLES), _LEAST_PARTICLES)

    def precision(
        self,
        values: NDArray,
        wanted_sd: float,
        most_effort: float,
        rng: np.random.Generator,
        begun: tuple[NDArray, NDArray] | None = None,
        tried: Precision | None = None,
    ) -> Precision:
        """Find enough particles for the ``wanted_sd`` at typical rows of ``values``, within ``most_effort`` a run.

        The variance falls as 1 / particles, but only once they are enough, so each guess is tried. A study that sets
        their number keeps it. The search goes on from what was ``tried`` at these rows, if anything was.
        """
        self.consider_guiding(values, rng)
        tried = tried or self._pilot(values, self.study.process.particles or _LEAST_PARTICLES, rng, begun)
        while True:
            particles = tried.particles
            most = min(particles * most_effort / max(tried.effort, 1.0), self.most_particles)
            if self.study.process.particles or tried.sd <= 1.1 * wanted_sd or most < 1.3 * particles:
                return tried
            wanted = min(particles * min((tried.sd / wanted_sd) ** 2, 4.0), most)
            tried = self._pilot(values, 64 * math.ceil(wanted / 64), rng, begun)

    def _pilot(
        self, values: NDArray, particles: int, rng: np.random.Generator, begun: tuple[NDArray, NDArray] | None = None
    ) -> Precision:
        """Run twice at each of some rows. The median gap between the two is not swayed by a few unlikely rows."""
        rows = np.repeat(np.linspace(0, len(values) - 1, _PILOT_PAIRS).astype(int), 2)
        pilot = self.run(
            values[rows], particles, rng, begun=None if begun is None else (begun[0][rows], begun[1][rows])
        )
        first, second = pilot.log_likelihoods.reshape(-1, 2).T
        with np.errstate(invalid="ignore"):
            sd = float(np.median(np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf))) / _MEDIAN_GAP
        return Precision(particles, sd, float(pilot.effort.max() if np.isinf(sd) else pilot.effort.mean()), pilot)

    def draw_paths(
        self, values: NDArray, rng: np.random.Generator, say: Callable[[str], None] | None = None
    ) -> FilteredPaths:
        """Take the moment filter's path for as long as many are infected, and particles from the last such time on.

        So the state at the end is one that the chain can have, and whether anyone is still infected is not left to a
        normal approximation. Where no particle gives the data, the moment filter's path stays.
        """
        paths, signals = self.moments.draw_columns(values, rng)
        starts, last_point = self._last_large(paths), len(self.space.grid) - 1
        rows = np.flatnonzero(starts < last_point)
        if not len(rows):
            return self.space.named(paths, signals)
        precision = self.precision(values[rows], 1.0, _TAIL_EFFORT / len(rows), rng, (paths[rows], starts[rows]))
        particles = precision.particles
        for _ in range(1 + _RETRIES):
            runs = self.run(values[rows], particles, rng, True, (paths[rows], starts[rows]), say)
            survived = np.isfinite(runs.log_likelihoods)
            paths[rows[survived]] = runs.paths[survived]
            signals[rows[survived]] = np.where(np.isnan(runs.signals), signals[rows], runs.signals)[survived]
            rows, particles = rows[~survived], min(4 * particles, self.most_particles)
            if not len(rows) or survived.mean() < 0.5:
                break
        return self.space.named(paths, signals)

    def difficulty(self, precision: Precision) -> str:
        """Say why so many particles are not enough, and name the row that they find hardest."""
        pilot, opening = precision.pilot, f"with {precision.particles:,} particles"
        collapsed = pilot.collapsed_at[pilot.collapsed_at >= 0]
        places = collapsed if math.isinf(precision.sd) else np.append(collapsed, pilot.fewest_at[pilot.fewest_at >= 0])
        if not len(places):
            return f"{opening} the chain cannot be started, as an initial state is negative or no number"
        row = self.study.describe_row(int(np.bincount(places).argmax()))
        if math.isinf(precision.sd):
            return f"{opening} it collapsed at {row}, which none of them could give"
        return f"{opening} its log-likelihood has an sd of {precision.sd:.2g}, and fewest can give {row}"

    def _last_large(self, paths: NDArray) -> NDArray:
        """Return the last point of each path with many infected. In a model with no infection, every state counts."""
        columns = [self.space.state_columns[name] for name in NextGeneration(self.study.model).infected]
        if not columns:
            columns = [column for column in self.space.state_columns.values() if column < self.space.observed_width]
        is_large = paths[..., columns].sum(axis=2) >= _LARGE_COUNT
        last = is_large.shape[1] - 1 - is_large[:, ::-1].argmax(axis=1)
        return np.where(is_large.any(axis=1), last, FROM_INITIAL_STATE)


def _typical_rates(model: Model, paths: FilteredPaths, inputs: Draws) -> NDArray:
    """Return [transition, time]. Where there is no path, each individual is taken to make each transition once."""
    known = {**model.inputs, **inputs.up_to(paths.times), **paths.states, TIME.name: paths.times}
    shape = (len(paths), len(paths.times))
    rates = np.abs([np.broadcast_to(evaluate(rate, known), shape) for rate in model.rates.values()])
    is_solved = np.isfinite(rates).all(axis=(0, 2))
    if is_solved.any():
        return np.median(rates[:, is_solved], axis=1)
    return np.full(rates[:, 0].shape, sum(model.initial_state().values()) / paths.times[-1])


def fault_warnings(model: Model, faulty_transitions: NDArray) -> list[str]:
    names = list(model.transitions)
    return [
        f"The rate of {names[index]!r} was negative or not a number on some paths of the Markov chain, which were "
        "dropped. Check its parameters, or write max(0, ...)."
        for index in np.unique(faulty_transitions[faulty_transitions >= 0])
    ]

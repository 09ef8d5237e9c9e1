"""Numbers that follow from a fit: reproduction numbers, growth, durations, seasons, and the user's own."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.filtered_draws import with_mean_paths
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.identifiability import flat_directions
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.unknowns import Unknowns
from estimation.observations.observation import Observation
from estimation.parameters.transforms import Transform
from estimation.projection.durations import mean_stays
from estimation.projection.paths import solve_paths
from simulators.bands import band
from simulators.errors import listed
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model
from simulators.reproduction import NextGeneration
from simulators.reproduction.cautions import basic_reproduction_warnings

_NUDGE = 1e-3
_DRAWS_FOR_IMPORTS = 100
_SLOWEST_GROWTH = 1e-7  # per time unit; at an equilibrium, anything less is the solver's error


@dataclass(frozen=True)
class Quantity:
    description: str
    draws: NDArray


def derived_quantities(unknowns: Unknowns, thetas: NDArray, past: FilteredPaths | None = None) -> dict[str, Quantity]:
    """Return each quantity for each row of ``thetas``. One that no unknown moves is left out, unless asked for."""
    study, model, quantities = unknowns.study, unknowns.study.model, {}
    spreading, at = NextGeneration(model), _values_by_time(unknowns, thetas, past)
    first = at(0.0)
    automatic = []
    if (basic := unknowns.basic_reproduction(thetas)) is not None:
        description = "basic reproduction number at the start"
        quantities["R0"] = Quantity(description + _per_generation(spreading), basic)
        if spreading.vectors:
            whole_cycle = spreading.basic(_inputs(model, first), seeded_only=True, host_to_host=True)
            automatic.append(("R0_host_to_host", f"{description}, from host to host", whole_cycle))
    automatic += _growth(spreading, first, at(study.end) if study.path_observations else None)
    automatic += mean_stays(study, first)
    for block in study.blocks:
        automatic += block.derived(model, first, study.clock)
    for observation in study.observations:
        automatic += observation.derived(
            unknowns.settings_of(observation, thetas), _setting_names(unknowns, observation)
        )
    for name, description, values in automatic:
        values = np.broadcast_to(values, len(thetas))
        if (
            np.isfinite(values).all()
            and np.ptp(values) > 1e-9 * np.abs(values).max()
            and name not in model.adjustable_names
        ):
            quantities[name] = Quantity(description, values)
    for name, derived in study.derived.items():
        values = evaluate(model.expand(derived.formula.expr), at(derived.time))
        quantities[name] = Quantity(derived.description, np.broadcast_to(values, len(thetas)).astype(float))
    return quantities


def reproduction_warnings(unknowns: Unknowns, thetas: NDArray, past: FilteredPaths | None = None) -> list[str]:
    """Say what a fit's reproduction numbers and growth rates leave out, judged at the median of ``thetas``."""
    study, spreading = unknowns.study, NextGeneration(unknowns.study.model)
    if not (spreading.exists and len(unknowns)):
        return []
    at = _values_by_time(unknowns, np.median(thetas, axis=0, keepdims=True))
    warnings = []
    moments = [0.0, study.end] if study.path_observations else [0.0]
    if importing := dict.fromkeys(name for time in moments for name in spreading.importing(at(time))):
        warnings.append(
            f"The model has imported infections, in {listed(importing)}. The reproduction numbers, growth rates and "
            "doubling or halving times leave them out: they say what local transmission alone would do. With the "
            "imports, cases can hold steady or rise while R is below 1."
            + _weight_of_imports(unknowns, spreading, thetas, past)
        )
    if unknowns.basic_reproduction(thetas[:1]) is not None:
        inputs = {name: float(values[0]) for name, values in _inputs(study.model, at(0.0)).items()}
        warnings += basic_reproduction_warnings(spreading, inputs)
    return warnings


def _weight_of_imports(
    unknowns: Unknowns, spreading: NextGeneration, thetas: NDArray, past: FilteredPaths | None
) -> str:
    """Infections hold steady where R and the share that is imported add up to 1."""
    if not unknowns.study.path_observations:
        return ""
    rows = np.unique(np.linspace(0, len(thetas) - 1, _DRAWS_FOR_IMPORTS).astype(int))
    at = _values_by_time(unknowns, thetas[rows], None if past is None else past.take(rows))
    shares = np.ravel(spreading.imported_share(at(unknowns.study.end)))
    if not np.isfinite(shares).any():
        return ""
    share = float(np.nanmedian(shares))
    if share < 0.01:
        return " At the end of the data, imports are under 1% of new infections, so they matter little there."
    text = f" At the end of the data, imports are about {share:.0%} of new infections"
    if spreading.vectors:
        return f"{text}."
    return f"{text}, so infections grow if R is above about {1 - share:.2f}."


def _inputs(model: Model, at_the_start: Mapping[str, NDArray]) -> dict[str, NDArray]:
    return {name: at_the_start[name] for name in model.inputs}


def _values_by_time(
    unknowns: Unknowns, thetas: NDArray, past: FilteredPaths | None = None
) -> Callable[[float], dict[str, NDArray]]:
    """Solve the model, and return every value for each draw at the start, the end or a time that [derived] asks for."""
    study, model = unknowns.study, unknowns.study.model
    asked = [derived.time for derived in study.derived.values()]
    times, draws = np.unique([0.0, study.end if study.path_observations else 0.0, *asked]), unknowns.model_draws(thetas)
    if times[-1] > 0:
        counted = [name for derived in study.derived.values() for name in model.transitions_in(derived.formula)]
        paths = solve_paths(unknowns, thetas, draws, (), times, counted, lenient=True, past=past).states
    else:
        first = {**model.inputs, **draws.at(times), TIME.name: 0.0}
        paths = {name: evaluate(expr, first) for name, expr in model.initial_expressions.items()}
        paths |= dict.fromkeys(model.transitions.keys() - {*model.adjustable_names}, np.zeros(1))
    known: dict[str, Any] = {
        **model.inputs,
        **draws.up_to(times),
        **paths,
        TIME.name: times,
    }

    def at(time: float) -> dict[str, NDArray]:
        shape, column = (len(thetas), len(times)), np.searchsorted(times, time)
        return {name: np.broadcast_to(values, shape)[:, column] for name, values in known.items()}

    return at


def estimated_quantities(
    likelihood: Likelihood, mle: MaximumLikelihood, thetas: NDArray, past: FilteredPaths | None = None
) -> dict[str, dict[str, Any]]:
    """Return the quantities at the MLE, with intervals if ``thetas`` are draws around it.

    One that changes along a ridge of the likelihood is not determined, and is left out; so is one that follows an
    unknown to its bound. An interval holds the value at every point that the profiles found plausible.
    """
    transform, size = Transform(likelihood.unknowns.items), len(mle.theta)
    estimates = mle.parameters.values()
    loose = np.flatnonzero([not estimate.identifiable or i in mle.traces for i, estimate in enumerate(estimates)])
    ridge_names = [name for ridge in mle.ridges if ridge.count for name in ridge.parameters]
    on_ridges = np.isin(np.array(likelihood.unknowns.names)[loose], ridge_names)
    flat = np.zeros((size, 0))
    if len(loose):
        along = flat_directions(mle.peak, loose[on_ridges])
        flat = np.hstack([np.eye(size)[:, loose[on_ridges]] @ along, np.eye(size)[:, loose[~on_ridges]]])
    nudges = _NUDGE * np.vstack([np.zeros(size), np.sqrt(np.arange(2, size + 2)), flat.T])
    points, mean_paths = with_mean_paths(
        likelihood, transform.constrain(np.vstack([mle.peak.x + nudges, mle.plausible]))
    )
    determined = {}
    paths = None if mean_paths is None or past is None else FilteredPaths.joined([mean_paths, past])
    for name, quantity in derived_quantities(likelihood.unknowns.complete, np.vstack([points, thetas]), paths).items():
        (value, _), along_ridges, plausible, drawn = np.split(quantity.draws, [2, len(nudges), len(points)])
        if not np.all(np.abs(along_ridges - value) <= 0.02 * _NUDGE * abs(value)):
            continue
        lower = upper = None
        if len(drawn) > 1:
            ends = np.append(plausible, list(band(drawn).values()))
            lower, upper = np.nanmin(ends), np.nanmax(ends)
        determined[name] = {"estimate": value, "lower": lower, "upper": upper, "description": quantity.description}
    return determined


def _per_generation(spreading: NextGeneration) -> str:
    return ", per generation (host to vector, or back)" if spreading.vectors else ""


def _without_imports(spreading: NextGeneration, values: Mapping[str, Any]) -> str:
    return ", leaving out imported infections" if spreading.importing(values) else ""


def _growth(
    spreading: NextGeneration, first: Mapping[str, Any], last: Mapping[str, Any] | None
) -> Iterator[tuple[str, str, NDArray]]:
    if not spreading.exists:
        return
    unit, moments = spreading.model.time_unit, [("", "at the start", first)]
    if last is not None:
        moments.append(("_end", "at the end of the data", last))
        description, caveat = "effective reproduction number at the end of the data", _without_imports(spreading, last)
        yield "R_end", description + _per_generation(spreading) + caveat, spreading.effective(last[TIME.name], last)
        if spreading.vectors:
            whole_cycle = spreading.effective(last[TIME.name], last, host_to_host=True)
            yield "R_end_host_to_host", f"{description}, from host to host{caveat}", whole_cycle
    for ending, when, known in moments:
        rate, caveat = spreading.growth_rate(known), _without_imports(spreading, known)
        yield f"growth_rate{ending}", f"growth rate of infections {when}, per {unit}{caveat}", rate
        # Where the rate's interval holds zero, a doubling time has no upper end and no mean.
        for word, sign in (("doubling", 1), ("halving", -1)):
            if np.quantile(sign * rate, 0.005) > _SLOWEST_GROWTH:
                slowest = (sign * rate)[sign * rate > 0].min()
                yield (
                    f"{word}_time{ending}",
                    f"{word} time {when}, in {unit}s{caveat}",
                    math.log(2) / np.maximum(sign * rate, slowest),
                )


def _setting_names(unknowns: Unknowns, observation: Observation) -> dict[str, str]:
    """Return the name of each of its estimated settings, by its key."""
    places = unknowns.setting_places.items()
    return {key: unknowns.items[place].name for (source, key), place in places if source == observation.name}

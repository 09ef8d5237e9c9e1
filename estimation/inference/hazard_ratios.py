"""The effects of covariates as users read them: a hazard ratio for a unit or a level, or a mark that there is none."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from estimation.inference.baseline_rates import constrained_transitions, rates_at_defaults
from estimation.inference.unknowns import Unknowns
from estimation.observations.multistate.effects import Effect
from estimation.observations.multistate.histories import Histories
from estimation.study.study import Study
from simulators.errors import listed

_COLUMNS = ("source", "on", "of", "level", "reference", "hazard_ratio", "lower", "upper", "determined", "method")


class WithInterval(Protocol):
    @property
    def estimate(self) -> float: ...
    @property
    def lower(self) -> float | None: ...
    @property
    def upper(self) -> float | None: ...


@dataclass(frozen=True)
class HazardRatio:
    """The fields are those of ``effects`` in a summary. ``transitions`` are the model's single ones behind ``on``."""

    on: tuple[str, ...]
    of: str
    level: str | None
    reference: str | None
    hazard_ratio: float | None
    lower: float | None
    upper: float | None
    determined: bool
    method: str
    source: str
    parameter: str
    span: float
    mean: float
    transitions: tuple[str, ...]

    @classmethod
    def of_effect(
        cls, unknowns: Unknowns, source: Histories, effect: Effect, fitted: Sequence[float | None], method: str
    ) -> HazardRatio:
        """``fitted`` is the unknown's estimate and interval. Without both ends, the effect is not determined."""
        determined = all(fitted)
        ratio, lower, upper = effect.per_unit(np.array(fitted)).tolist() if determined else (None, None, None)
        return cls(
            on=effect.on,
            of=effect.of,
            level=effect.level,
            reference=effect.reference,
            hazard_ratio=ratio,
            lower=lower,
            upper=upper,
            determined=determined,
            method=method,
            source=source.source_key,
            parameter=_name_of(unknowns, source, effect),
            span=effect.span,
            mean=effect.mean,
            transitions=source.transitions_of(effect),
        )

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "transitions"}


def fitted_hazard_ratios(
    unknowns: Unknowns, mle: Mapping[str, WithInterval], posterior: Mapping[str, WithInterval] | None = None
) -> tuple[HazardRatio, ...]:
    """Both are by the unknowns' names. Where the likelihood leaves an end open, a posterior's is only its prior's."""
    ratios = []
    for source in unknowns.study.histories:
        for effect in source.effects:
            name = _name_of(unknowns, source, effect)
            best, method = mle[name], "numerical" if posterior is None else "posterior"
            if posterior is not None and best.lower and best.upper:
                best = posterior[name]
            ratios.append(
                HazardRatio.of_effect(unknowns, source, effect, (best.estimate, best.lower, best.upper), method)
            )
    return tuple(ratios)


def effect_warnings(study: Study, effects: Sequence[HazardRatio]) -> list[str]:
    warnings = []
    for effect in effects:
        if not effect.determined:
            subject = effect.of if effect.level is None else f"{effect.of} = {effect.level}"
            warnings.append(
                f"The hazard ratio of {subject} on {listed(effect.on)} is not determined: the data do not rule out 0, "
                "or any size. Look for a group with no events or no time at risk, or columns that say the same. "
                "Remove the effect, or share it with other transitions."
            )
    for source in study.histories:
        through_stages = {move.transition for move in source.chain.moves if move.is_progress}
        if staged := [name for effect in source.effects for name in effect.on if name in through_stages]:
            warnings.append(
                f"A stay with stages ends by {listed(dict.fromkeys(staged))}, and a hazard ratio speeds up every "
                "stage: 2 halves the mean stay. It is not a Cox model's, which is most often further from 1."
            )
    if constrained := constrained_transitions(study):
        warnings.append(
            f"The rate of {listed(constrained)} at the mean covariates is fixed, or tied to another rate. If that is "
            "wrong, the hazard ratios make up for it, and their intervals do not show this. To check, give the rate "
            "a parameter of its own, and estimate it."
        )
    for first, second in itertools.combinations(study.histories, 2):
        if shared := set(first.affected_transitions) & set(second.affected_transitions):
            warnings.append(
                f"{first.title} and {second.title} both have effects on {listed(sorted(shared))}. Each has its own "
                "hazard ratios about its own mean covariates, yet they share one rate. If their people differ, join "
                "the files."
            )
    for first, second in itertools.permutations(study.histories, 2):
        unadjusted = set(second.chain.transitions) - set(second.affected_transitions)
        if shared := unadjusted & set(first.affected_transitions):
            warnings.append(
                f"{second.title} has no effects on {listed(sorted(shared))}, so its people are taken to be at the mean "
                f"covariates of {first.title}. If they differ, the estimates are biased: join the files."
            )
    return warnings


def effects_of_run(
    unknowns: Unknowns,
    by_records: tuple[HazardRatio, ...],
    mle: Mapping[str, WithInterval],
    posterior: Mapping[str, WithInterval] | None,
) -> tuple[tuple[HazardRatio, ...], list[str]]:
    """Return the hazard ratios that a run shows, and their warnings. ``by_records`` are those that `rates` gives."""
    study, held = unknowns.study, rates_at_defaults(unknowns.study)
    if not held:
        effects = fitted_hazard_ratios(unknowns, mle, posterior)
        return effects, effect_warnings(study, effects)
    warning = (
        f"The fit keeps the model's default for {listed(held)}, which would bias its hazard ratios. So those shown "
        "are from the records alone, by maximum likelihood. Give each a prior under [parameters]."
    )
    return by_records, [warning]


def effects_table(effects: Iterable[HazardRatio]) -> pd.DataFrame:
    rows = [effect.to_dict() | {"on": ", ".join(effect.on)} for effect in effects]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _name_of(unknowns: Unknowns, source: Histories, effect: Effect) -> str:
    return unknowns.names[unknowns.setting_places[source.name, effect.key]]

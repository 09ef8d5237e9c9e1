"""Cost-effectiveness from mean costs and mean health, as a health-technology appraisal has it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import NDArray

from simulators.language.decision_parts import Economics

DOMINANT, DOMINATED = "dominant", "dominated"
ON_FRONTIER, EXTENDEDLY_DOMINATED, EQUAL = "frontier", "extendedly dominated", "equal"

_ROUNDING = 1e-11  # of a total: a smaller difference is the solver's
_SAME_RATIO = 1 + 1e-7  # options on one straight line all stay on the frontier, however they are rounded


@dataclass(frozen=True)
class Option:
    """The means of an option's cost and of its health, of which more is better."""

    cost: float
    health: float

    @classmethod
    def of(cls, outcomes: Mapping[str, NDArray], economics: Economics) -> Option:
        return cls(float(outcomes[economics.cost].mean()), float(health_of(outcomes, economics).mean()))

    def beyond(self, other: Option) -> tuple[float, float]:
        """Return its extra cost and its extra health."""
        return _difference(self.cost, other.cost), _difference(self.health, other.health)


@dataclass(frozen=True)
class Ratio:
    """An ICER, or else the ``dominance`` that makes one misleading. Two equal options have neither.

    Of an option that is cheaper and worse, the ratio is what is saved for each unit of health that is lost.
    """

    icer: float | None
    dominance: str | None = None


@dataclass(frozen=True)
class Standing:
    """An option's place among all. One on the frontier has its ``icer`` against the next cheaper one there."""

    status: str
    icer: float | None = None
    against: str | None = None


def health_of(outcomes: Mapping[str, NDArray], economics: Economics) -> NDArray:
    """Return each draw's effect, or its burden with the sign turned."""
    return -outcomes[economics.health] if economics.is_burden else outcomes[economics.health]


def cost_per_effect(option: Option, comparator: Option) -> Ratio:
    """Return the ratio of the mean differences, which is not the mean of the draws' ratios."""
    cost, health = option.beyond(comparator)
    if cost == 0 and health == 0:
        return Ratio(None)
    if cost <= 0 <= health:
        return Ratio(None, DOMINANT)
    if health <= 0 <= cost:
        return Ratio(None, DOMINATED)
    return Ratio(cost / health)


def standings(options: Mapping[str, Option]) -> dict[str, Standing]:
    """Return each option's standing, cheapest first. Of equal options the earliest counts, and the rest are ``EQUAL``.

    An option is dominated if another costs no more and gives no less. It is extendedly dominated if a dearer one buys
    health at a lower ratio, so that some mix of its neighbours beats it.
    """
    found: dict[str, Standing] = {}
    contenders: list[str] = []
    for name, option in options.items():
        better = [other for other in options if cost_per_effect(option, options[other]).dominance == DOMINATED]
        same = [other for other in contenders if option.beyond(options[other]) == (0, 0)]
        if better:
            found[name] = Standing(DOMINATED, against=max(better, key=lambda other: options[other].health))
        elif same:
            found[name] = Standing(EQUAL, against=same[0])
        else:
            contenders.append(name)

    def icer(name: str, cheaper: str) -> float:
        cost, health = options[name].beyond(options[cheaper])
        return cost / health

    frontier: list[str] = []
    for name in sorted(contenders, key=lambda name: options[name].cost):
        while len(frontier) > 1 and icer(frontier[-1], frontier[-2]) > _SAME_RATIO * icer(name, frontier[-1]):
            found[frontier.pop()] = Standing(EXTENDEDLY_DOMINATED)
        cheaper = frontier[-1] if frontier else None
        found[name] = Standing(ON_FRONTIER, None if cheaper is None else icer(name, cheaper), cheaper)
        frontier.append(name)
    return {name: found[name] for name in sorted(options, key=lambda name: options[name].cost)}


def _difference(value: float, other: float) -> float:
    return 0.0 if abs(value - other) <= _ROUNDING * abs(other) else value - other

"""The priors that PyMC has no name for: a region's value about a typical one, and a rate's random walk.

Each is one random variable on its natural scale, and not a function of others. So the draws that we keep of a
parameter are all that PyMC needs to go on from a fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.libraries import quietly

with quietly():
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.logprob.transforms import Transform


class Unbounded(Transform):
    """The map from a support to the whole line: the logit, the logarithm of the distance from a bound, or none."""

    name = "unbounded"
    ndim_supp = 0

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = np.float64(lower), np.float64(upper)
        self.has_bound = math.isfinite(lower) or math.isfinite(upper)

    def forward(self, value: Any, *inputs: Any) -> Any:
        distances = self._log_distances(value)
        if len(distances) == 2:
            return distances[0] - distances[1]
        return distances[0] if distances else value

    def backward(self, value: Any, *inputs: Any) -> Any:
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * pt.sigmoid(value)
        if math.isfinite(self.lower):
            return self.lower + pt.exp(value)
        return self.upper - pt.exp(value) if math.isfinite(self.upper) else value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return np.log(self.upper - self.lower) - pt.softplus(value) - pt.softplus(-value)
        return value if self.has_bound else pt.zeros_like(value)

    def _log_distances(self, value: Any) -> list[Any]:
        distances = ((self.lower, value - self.lower), (self.upper, self.upper - value))
        return [pt.log(distance) for bound, distance in distances if math.isfinite(bound)]


@dataclass(frozen=True)
class Named:
    """``pymc.<name>``, whose arguments have these ``keys``."""

    name: str
    keys: tuple[str, ...]
    transform: Unbounded

    def dist(self, *arguments: Any, size: Any = None) -> Any:
        return getattr(pm, self.name).dist(**dict(zip(self.keys, arguments, strict=True)), size=size)

    def log_density(self, value: Any, *arguments: Any) -> Any:
        return pm.logp(self.dist(*arguments), value)


@dataclass(frozen=True)
class AboutTypical:
    """On the unbounded scale, a value is normal about the ``typical`` one, with the sd ``spread``."""

    transform: Unbounded

    def dist(self, typical: Any, spread: Any, *, size: Any = None) -> Any:
        return self.transform.backward(pm.Normal.dist(self.transform.forward(typical), spread, size=size))

    def log_density(self, value: Any, typical: Any, spread: Any) -> Any:
        unbounded, normal = self.transform.forward(value), pm.Normal.dist(self.transform.forward(typical), spread)
        return pm.logp(normal, unbounded) - self.transform.log_jac_det(unbounded)

    def variable(self, name: str, typical: Any, spread: Any, **options: Any) -> Any:
        """``typical`` has the shape of the variable."""
        options.setdefault("default_transform", self.transform if self.transform.has_bound else None)
        return pm.CustomDist(
            name,
            typical,
            spread,
            dist=lambda typical, spread, size: self.dist(typical, spread),
            logp=self.log_density,
            support_point=lambda variable, size, typical, spread: typical,
            class_name="AboutTypical",
            **options,
        )


class FromTypical(Transform):
    """A level's deviation from the typical value of its :class:`AboutTypical`, in ``unit``s of the unbounded scale."""

    name = "deviation"
    ndim_supp = 0

    def __init__(self, scale: Unbounded, unit: float) -> None:
        self.scale, self.unit = scale, np.float64(unit)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (self.scale.forward(value) - self._centre(inputs)) / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.scale.backward(self._centre(inputs) + self.unit * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.scale.log_jac_det(self._centre(inputs) + self.unit * value) + np.log(self.unit)

    def _centre(self, inputs: Any) -> Any:
        """The variable's inputs are its size, and then its arguments."""
        return self.scale.forward(inputs[1])


class _FirstAndSteps(Transform):
    """A walk's knots, as its first on the unbounded scale and then the steps of its logarithm."""

    name = "steps"
    ndim_supp = 1

    def __init__(self, first: Unbounded, knots: int) -> None:
        self.first, self.knots = first, knots

    def forward(self, value: Any, *inputs: Any) -> Any:
        steps = pt.log(value[..., 1:]) - pt.log(value[..., :-1])
        return pt.concatenate([self.first.forward(value[..., :1]), steps], axis=-1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _walked(self.first.backward(value[..., 0]), value[..., 1:], self.knots)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.first.log_jac_det(value[..., 0]) + pt.log(self.backward(value)[..., 1:]).sum(-1)


def _walked(first: Any, steps: Any, knots: int) -> Any:
    is_earlier = np.tri(knots, knots - 1, -1)  # [knot, step]
    return first[..., None] * pt.exp((steps[..., None, :] * is_earlier).sum(-1))


def log_random_walk(
    name: str, first: Named | AboutTypical, arguments: list[Any], median: Any, sd: Any, knots: int, **options: Any
) -> Any:
    """Return a walk whose ``first`` knot has these ``arguments``, and each later knot is lognormal about the last.

    The ``median`` of the first knot, the ``arguments`` and the ``sd`` have the walk's shape without its knots.
    """

    def dist(flat: Any, sd: Any, *arguments_and_size: Any) -> Any:
        steps = pm.Normal.dist(pt.zeros_like(flat[..., 1:]), sd[..., None])
        # A prior with no arguments has nothing else to tell it that each region needs a draw of its own.
        return _walked(first.dist(*arguments_and_size[:-1], size=np.shape(median)), steps, knots)

    def log_density(value: Any, flat: Any, sd: Any, *arguments: Any) -> Any:
        later = pm.logp(pm.LogNormal.dist(pt.log(value[..., :-1]), sd[..., None]), value[..., 1:])
        return first.log_density(value[..., 0], *arguments) + later.sum(-1)

    return pm.CustomDist(
        name,
        np.repeat(np.asarray(median, dtype=float)[..., np.newaxis], knots, axis=-1),
        sd,
        *arguments,
        dist=dist,
        logp=log_density,
        support_point=lambda variable, size, flat, *others: flat,
        signature=",".join(["(n)", "()", *("()" for _ in arguments)]) + "->(n)",
        default_transform=_FirstAndSteps(first.transform, knots),
        class_name="LogRandomWalk",
        **options,
    )


def log_autoregression(name: str, times: NDArray, level: Any, sd: Any, half_life: Any, **options: Any) -> Any:
    """Return knots at these ``times`` whose logarithms are a stationary AR(1). The settings lack the knots' axis."""
    lags = times[:, np.newaxis] - times  # [knot, earlier knot]

    def share_kept(gaps: NDArray, half_life: Any) -> Any:
        return pt.exp(-np.log(2) * gaps / half_life)

    def step_sds(sd: Any, half_life: Any) -> Any:
        renewed = 1 - share_kept(np.diff(times), half_life[..., None]) ** 2
        return sd[..., None] * pt.sqrt(pt.concatenate([pt.ones_like(renewed[..., :1]), renewed], axis=-1))

    def dist(levels: Any, sd: Any, half_life: Any, size: Any) -> Any:
        steps = pm.Normal.dist(pt.zeros_like(levels), step_sds(sd, half_life))
        kept = (lags >= 0) * share_kept(np.abs(lags), half_life[..., None, None])
        return levels * pt.exp((steps[..., None, :] * kept).sum(-1))

    def log_density(value: Any, levels: Any, sd: Any, half_life: Any) -> Any:
        kept = share_kept(np.diff(times), half_life[..., None]) * pt.log(value / levels)[..., :-1]
        means = pt.log(levels) + pt.concatenate([pt.zeros_like(kept[..., :1]), kept], axis=-1)
        return pm.logp(pm.LogNormal.dist(means, step_sds(sd, half_life)), value).sum(-1)

    return pm.CustomDist(
        name,
        level[..., None] * np.ones(len(times)),
        sd,
        half_life,
        dist=dist,
        logp=log_density,
        support_point=lambda variable, size, levels, *others: levels,
        signature="(n),(),()->(n)",
        default_transform=_FirstAndSteps(Unbounded(0.0, np.inf), len(times)),
        class_name="LogAutoregression",
        **options,
    )

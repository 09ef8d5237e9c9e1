"""One number that is to be estimated, and the ways in which it can be mapped from the whole line."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from estimation.parameters.priors import Prior

# ``transforms.py`` has the formulas.
LINEAR, LOG, LOGIT, SHARE, LOG_RATIO = range(5)

_NEAR_ZERO = 0.25  # a lower bound, as a share of the upper one


@dataclass(frozen=True)
class Unknown:
    """A scalar on its natural scale. One with no ``prior`` is positive, and gets its density from others.

    ``sampling_transform`` takes the place of the usual one for its support, where another suits the sampler better.
    One that ``is_measured`` has what other data showed of it for its prior, so maximum likelihood heeds that too.

    A value that is pooled over levels, and their typical value, have the scale and support of its ``typical_prior``.
    The sampler takes each as its deviation from the typical one, which it stands ``after_typical`` by some places.
    """

    name: str
    prior: Prior | None
    description: str
    sampling_transform: int | None = None
    is_measured: bool = False
    typical_prior: Prior | None = None
    after_typical: int = 0

    @classmethod
    def of_model(cls, name: str, prior: Prior, description: str) -> Unknown:
        """A model's parameter with a prior from zero to a bound is likely to be a share."""
        lower, upper = prior.support
        return cls(name, prior, description, SHARE if lower == 0 and upper < math.inf else None)

    def as_factor(self) -> Unknown:
        """Return it on a scale that is nearly its logarithm, if its prior runs from about zero to a bound.

        A ridge along which only a product is known is then straight. NUTS may diverge where that meets the bound.
        """
        lower, upper = self.support
        if 0 <= lower <= _NEAR_ZERO * upper < math.inf and self.typical_prior is None:
            return replace(self, sampling_transform=SHARE)
        return self

    @property
    def support(self) -> tuple[float, float]:
        prior = self.prior or self.typical_prior
        return prior.support if prior else (0.0, math.inf)

    @property
    def transform(self) -> int:
        """The usual one for its support."""
        bounds = sum(map(math.isfinite, self.support))
        return (LINEAR, LOG, LOGIT)[bounds]

"""A delay from an event to its report, with a gamma distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
from numpy.typing import NDArray

from estimation.parameters.priors import Prior, read_setting
from simulators.language.sections import Section

_DEFAULT_EARLIER = Prior("Exponential", {"lam": 1.0})


@dataclass(frozen=True)
class Delay:
    """Events before t = 0 are reported after it. Their rate is ``earlier`` times the rate just after t = 0."""

    mean: float
    sd: float
    earlier: float | Prior

    def overdue(self, waits: NDArray) -> NDArray:
        """Return the expected excess of the delay over each wait: its second difference is the share reported."""
        if not self.sd:
            return np.maximum(self.mean - waits, 0.0)
        shape, x = (self.mean / self.sd) ** 2, np.maximum(waits, 0.0) * self.mean / self.sd**2
        return self.mean * scipy.special.gammaincc(shape + 1, x) - waits * scipy.special.gammaincc(shape, x)

    @property
    def longest(self) -> float:
        """The wait beyond which fewer than one report in a billion comes."""
        if not self.sd:
            return self.mean
        return float(scipy.special.gammainccinv((self.mean / self.sd) ** 2, 1e-9)) * self.sd**2 / self.mean


def read_delay(section: Section) -> Delay | None:
    if "delay" not in section:
        return None
    if not section.is_table("delay"):
        section.complain("delay", "a delay needs its mean and its spread.", "Write delay = { mean = 5, sd = 2 }.")
        return None
    entry = section.table("delay")
    entry.allow(("mean", "sd", "earlier"))
    entry.require("mean", "5")
    entry.require("sd", "2")
    mean, sd = entry.number("mean", positive=True), entry.number("sd")
    if mean and sd and not 1e-3 * mean <= sd <= 10 * mean:
        entry.complain("sd", f"{sd:g} does not suit a mean of {mean:g}.", "Give 0, or from 0.001 to 10 times the mean.")
    earlier = 0.0 if entry.data.get("earlier") == 0 else read_setting(entry, "earlier", _DEFAULT_EARLIER)
    return Delay(mean, sd, earlier) if mean and sd is not None else None

"""What a user's ``extend`` added to a study's ``pymc.Model``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Extension:
    """The names of its free variables, of what it computes from the others, and of its data and potentials.

    Its dimensions and data are kept beside the draws. Without them, PyMC would take the model to have changed since
    the fit, and would make its predictions from these variables' priors.

    Attributes
    ----------
    dims
        For each variable whose dimensions all have names, their coordinates.
    prior_data
        The values of each ``pm.Data`` on which a free variable's prior depends.
    names_of_series
        The names that it took from series, which are then ``NAME observed``.
    """

    variables: tuple[str, ...]
    deterministics: tuple[str, ...]
    terms: tuple[str, ...]
    dims: Mapping[str, Mapping[str, pd.Index]] = field(default_factory=dict, compare=False)
    prior_data: Mapping[str, NDArray] = field(default_factory=dict, compare=False)
    names_of_series: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, tuple[str, ...]]:
        return {"variables": self.variables, "deterministics": self.deterministics, "terms": self.terms}

"""What a source of data is given for a predictive check, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class FittedDraws:
    """The fitted model's paths.

    Attributes
    ----------
    states
        Arrays of [draw, time], at the ``times``.
    means
        The expected values of each observation of the path, as [draw, row], by its name.
    repeated
        The draw behind each sample that is wanted. Where draws are few, each comes several times.
    settings
        Those of the source that is asked. Each is a number, or a column with a row for each sample.
    one_step_ahead
        From a filter: draws of each observation's means as [draw, observed row], given only the rows before.
    """

    times: NDArray
    states: Mapping[str, NDArray]
    means: Mapping[str, NDArray]
    repeated: NDArray
    settings: Mapping[str, Any]
    one_step_ahead: Mapping[str, NDArray] = field(default_factory=dict)


@dataclass(frozen=True)
class Prediction:
    """Rows that lie from ``least`` to ``most``, their ``means`` as [draw, row], and ``samples`` of new data.

    Attributes
    ----------
    fitted
        Whether the rows are in the likelihood. Only then is a misfit warned of.
    one_step_ahead
        Whether each sample is drawn given the observations before it.
    lengths
        For counts that differ in period, each row's length in the periods that ``unit`` names.
    incomplete
        Marks the rows whose reports are not all in; by default none. For those, ``least`` is the count so far, and the
        ``means`` and ``samples`` are of what it will come to. Checks of fit leave them out.
    out_of
        Each row's denominator, if the rows, their means and their samples are shares.
    so_far
        Where the share that is in of incomplete rows is known: the prediction of the counts as they stand. The checks
        of fit are then made on that.
    """

    name: str
    times: NDArray
    least: NDArray
    most: NDArray
    means: NDArray
    samples: NDArray
    description: str = ""
    fitted: bool = True
    one_step_ahead: bool = False
    unit: str = "number"
    warnings: Sequence[str] = ()
    lengths: NDArray | None = None
    incomplete: NDArray = field(default_factory=lambda: np.zeros(0, dtype=bool))
    out_of: NDArray | None = None
    so_far: Prediction | None = None

    def __post_init__(self) -> None:
        if not len(self.incomplete):
            object.__setattr__(self, "incomplete", np.zeros(len(self.times), dtype=bool))

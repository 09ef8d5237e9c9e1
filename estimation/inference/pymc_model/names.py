"""What a study's series are called in its ``pymc.Model`` and beside its draws. This needs no PyMC.

The two must agree: PyMC predicts every variable that is named in the draws' ``observed_data``. Were that a parameter,
it would be drawn again from its prior.
"""

from __future__ import annotations

from collections.abc import Iterable

from estimation.inference.libraries import variable_name
from estimation.inference.unknowns import Unknowns


def parameter_names(unknowns: Unknowns) -> set[str]:
    """Return the names that a study's parameters and their dimensions take."""
    names = {"chain", "draw", *(item.name for item in unknowns.hyperparameters)}
    for block, _ in unknowns.blocks:
        names.update([block.name, block.variable_name])
        if block.knot_times is not None:
            names.add(f"{block.name} time")
    return names


def observed_names(series: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """Return a name for each of the ``series``. Neither it, nor its mean's or its dimension's, is ``taken``."""
    names, in_use = {}, set(taken)
    for wanted in series:
        name = variable_name(wanted)
        while in_use & _names_from(name):
            name += " observed"
        names[wanted] = name
        in_use |= _names_from(name)
    return names


def _names_from(name: str) -> set[str]:
    return {name, f"{name} mean", f"{name} time"}

"""A paper's claims beside what the model gives. What was printed is data; the verdict is computed."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from estimation.number_text import figure
from estimation.papers.workings import Workings

REPRODUCED, DIFFERS, UNCHECKED = "reproduced", "differs", "cannot be checked"

_FORMULA_TOLERANCE = 1e-6


def judge(claim: Mapping[str, Any], workings: Workings) -> dict[str, Any]:
    """Return a row of the table of claims.

    A claim has ``printed`` (a number, or a formula) and ``computed``, which agree if they are ``within`` that share
    of the printed value. Or it has inequalities that all must hold. With ``unchecked`` it has no verdict, though
    ``computed`` may give something to set beside it.
    """
    printed, computed, verdict = claim.get("printed"), None, UNCHECKED
    printed = workings.number(printed) if isinstance(printed, str) else printed
    computed_text = ""
    if "holds" in claim:
        chains = [[workings.number(side) for side in re.split(r" < ", chain)] for chain in claim["holds"]]
        verdict = REPRODUCED if all(a < b for chain in chains for a, b in itertools.pairwise(chain)) else DIFFERS
        verdict = UNCHECKED if any(math.isnan(side) for chain in chains for side in chain) else verdict
        computed_text = "; ".join(map(_chain_text, chains))
    elif "computed" in claim:
        computed = workings.number(claim["computed"])
        computed_text = _shown(computed)
        if printed is not None and math.isfinite(computed + printed):
            verdict = (
                REPRODUCED
                if abs(computed - printed) <= claim.get("within", _FORMULA_TOLERANCE) * abs(printed)
                else DIFFERS
            )
    return {
        "claim": claim["says"],
        "printed": printed,
        "computed": computed,
        "printed_text": ""
        if printed is None
        else _shown(printed) + (f" ± {100 * claim['within']:g}%" if "within" in claim else ""),
        "computed_text": computed_text,
        "verdict": UNCHECKED if claim.get("unchecked") else verdict,
        "assumption": claim.get("assumption", ""),
        "note": claim.get("note", ""),
    }


def _shown(value: float) -> str:
    text = figure(value, 6)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _chain_text(sides: list[float]) -> str:
    """Write the inequalities as they turn out."""
    return _shown(sides[0]) + "".join(
        f" {'<' if a < b else '>' if a > b else '='} {_shown(b)}" for a, b in itertools.pairwise(sides)
    )

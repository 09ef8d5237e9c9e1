"""A paper's claims beside what the model gives. What was printed is data; the verdict is computed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

from estimation.number_text import figure
from estimation.papers.workings import Workings
from estimation.results.summaries.reproduction import JudgedClaim

REPRODUCED, DIFFERS, UNCHECKED = "reproduced", "differs", "cannot be checked"

_FORMULA_TOLERANCE = 1e-6


def judge(claim: Mapping[str, Any], workings: Workings) -> JudgedClaim:
    """Set a claim beside what the model gives.

    A claim has ``printed`` (a number, or a formula) and ``computed``, which agree if they are ``within`` that share
    of the printed value. Or it has inequalities that all must hold. With ``unchecked`` it has no verdict, though
    ``computed`` may give something to set beside it.
    """
    printed = claim.get("printed")
    if isinstance(printed, str):
        printed = workings.number(printed)
    elif printed is not None:
        printed = float(printed)
    printed_text = ""
    if printed is not None:
        printed_text = _shown(printed)
        if "within" in claim:
            printed_text += f" ± {100 * claim['within']:g}%"
    computed, computed_text, verdict = None, "", UNCHECKED
    if "holds" in claim:
        chains = [[workings.number(side) for side in chain.split(" < ")] for chain in claim["holds"]]
        computed_text = "; ".join(map(_chain_text, chains))
        verdict = _verdict_on_inequalities(chains)
    elif "computed" in claim:
        computed = workings.number(claim["computed"])
        computed_text = _shown(computed)
        verdict = _verdict_on_number(printed, computed, claim.get("within", _FORMULA_TOLERANCE))
    return JudgedClaim(
        claim=claim["says"],
        printed=printed,
        computed=computed,
        printed_text=printed_text,
        computed_text=computed_text,
        verdict=UNCHECKED if claim.get("unchecked") else verdict,
        assumption=claim.get("assumption", ""),
        note=claim.get("note", ""),
    )


def _verdict_on_inequalities(chains: list[list[float]]) -> str:
    if any(math.isnan(side) for chain in chains for side in chain):
        return UNCHECKED
    all_hold = all(left < right for chain in chains for left, right in itertools.pairwise(chain))
    return REPRODUCED if all_hold else DIFFERS


def _verdict_on_number(printed: float | None, computed: float, within: float) -> str:
    if printed is None or not math.isfinite(computed + printed):
        return UNCHECKED
    return REPRODUCED if abs(computed - printed) <= within * abs(printed) else DIFFERS


def _shown(value: float) -> str:
    text = figure(value, 6)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _chain_text(sides: list[float]) -> str:
    """Write the inequalities as they turn out."""
    text = _shown(sides[0])
    for left, right in itertools.pairwise(sides):
        if left < right:
            relation = "<"
        elif left > right:
            relation = ">"
        else:
            relation = "="
        text += f" {relation} {_shown(right)}"
    return text

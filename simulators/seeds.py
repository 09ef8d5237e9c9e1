"""The seed of a run."""

from __future__ import annotations

import secrets

import numpy as np

from simulators.errors import InputError


def chosen_seed(seed: int | None) -> int:
    """Return ``seed``, or draw one."""
    if seed is None:
        return secrets.randbelow(2**31)
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError.at("seed", f"{seed!r} cannot be a seed.", "Give a whole number from 0 to 2^63 - 1.")
    return int(seed)

"""How often the intervals for hazard ratios hold the truth."""

import numpy as np
from peers.cohorts import KINDS, RATIOS, cohort, study

import estimation

COHORTS, PEOPLE = 200, 300


def hazard_ratios(_):
    """200 simulated cohorts of 300 people, with drop-out, and a fifth of visits showing "alive". Target: 90-99%."""
    truth, held = np.ravel(list(RATIOS.values())), []
    for seed in range(COHORTS):
        effects = estimation.estimate_rates(study(cohort(PEOPLE, seed, unknown=0.2))).effects
        ends = np.array([(effect.lower, effect.upper) for effect in effects], dtype=float)
        held.append(np.where(np.isnan(ends[:, 0]), np.nan, (ends[:, 0] < truth) & (truth < ends[:, 1])))
    coverage = np.nansum(held, axis=0) / COHORTS  # an effect that is not determined counts as a miss
    for column, shares in zip(RATIOS, coverage.reshape(-1, len(KINDS)), strict=True):
        print(f"{column:<8}" + "".join(f"{kind:>14} {share:.1%}" for kind, share in zip(KINDS, shares, strict=True)))
    verdict = "met" if np.all((coverage >= 0.9) & (coverage <= 0.99)) else "MISSED"
    print(f"In all {coverage.mean():.1%}, with {np.isnan(held).sum()} not determined. Target {verdict}.")

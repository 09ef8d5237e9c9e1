"""The worked studies' log-likelihoods and gradients at fixed values, as an earlier version computed them.

`python tests/log_likelihoods.py NAME...` records those studies with whichever version Python imports.
"""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np

import estimation

RECORD = Path(__file__).parent / "released" / "log_likelihoods.json"
POINTS = 3


def load_worked_study(name):
    """Load "EXAMPLE", "EXAMPLE/FILE" for another study in its folder, or "italy_independent"."""
    if name == "italy_independent":
        return estimation.load_study(_italy_with_independent_counts())
    if name == "italy_regions":
        return estimation.load_study(_regions_with_random_walks(), region="Toscana")
    example, _, file = name.partition("/")
    path = estimation.example_studies()[example]
    return estimation.load_study(path.with_stem(file) if file else path)


def _italy_with_independent_counts():
    """Autocorrelated counts were corrected after the release. The rest of the study can still be compared with it."""
    study = tomllib.loads(estimation.example_studies()["italy"].read_text(encoding="utf-8"))
    study["series"]["cases"]["autocorrelated"] = False
    study["series"]["beds"] |= {"noise": "lognormal", "autocorrelated": True}
    return study


def _regions_with_random_walks():
    """The example as it was released."""
    study = tomllib.loads(estimation.example_studies()["italy_regions"].read_text(encoding="utf-8"))
    for name, every in {"R_t": 14, "mu_h": 42, "reported": 42}.items():
        study["parameters"][name] |= {"varies": "random_walk", "every": every}
    for keys in study["series"].values():
        del keys["noise" if "noise" in keys else "dispersion"]
    study["series"]["cases"]["autocorrelated"] = True
    return study


def recorded():
    """Return each study's points: the values of its unknowns, and the log-likelihood and its gradient there."""
    return json.loads(RECORD.read_text(encoding="utf-8"))


def evaluate_near_prior_medians(name):
    likelihood = estimation.Likelihood(load_worked_study(name))
    unknowns = likelihood.unknowns
    rng = np.random.default_rng(15)
    points = []
    for _ in range(POINTS):
        theta = unknowns.at_quantiles(rng.uniform(0.3, 0.7, len(unknowns)))
        theta *= rng.uniform(0.95, 1.05, len(unknowns))  # or each random walk would be flat
        evaluation = likelihood(theta)
        points.append(
            {
                "values": dict(zip(unknowns.names, theta.tolist(), strict=True)),
                "log_likelihood": evaluation.value,
                "gradient": dict(zip(unknowns.names, evaluation.gradient.tolist(), strict=True)),
            }
        )
    return points


if __name__ == "__main__":
    studies = recorded() | {name: evaluate_near_prior_medians(name) for name in sys.argv[1:]}
    RECORD.write_text(json.dumps(studies, indent=1, allow_nan=False) + "\n", encoding="utf-8")

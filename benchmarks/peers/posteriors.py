"""Effective draws for each CPU second, beside NumPyro with diffrax."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import estimation
from estimation.inference.density.modes import find_modes
from estimation.inference.density.objective import Objective
from estimation.inference.nuts.convergence import marginals
from peers.table import Row, figure


def posteriors(studies=("boarding_school", "italy")):
    """The least bulk ESS of our default chains, and of NumPyro's four of 1,000 + 1,000. Each side has a core."""
    for study in studies:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "given").write_bytes(pickle.dumps(_given(study)))
            environment = os.environ | {"EPICALIB_CACHE": str(folder / "cache"), "EPICALIB_CORES": "1"}
            options = {"env": environment | {"OMP_NUM_THREADS": "1"}, "cwd": Path(__file__).parent.parent}
            command, sides = [sys.executable, "-m", "peers.sampling_process"], ("ours", "numpyro")
            processes = [subprocess.Popen([*command, side, study, folder], **options) for side in sides]
            assert not any(process.wait() for process in processes)
            results = [pickle.loads((folder / side).read_bytes()) for side in sides]
        for state, target in (("warm", 5), ("cold", 2)):
            ours, theirs = (marginals(result[state][0]) for result in results)
            for name, marginal in ours.items():
                error = np.hypot(marginal.mcse, theirs[name].mcse)
                assert abs(marginal.mean - theirs[name].mean) < 4.5 * error, name
            least = [min(marginal.ess_bulk for marginal in side.values()) for side in (ours, theirs)]
            seconds = [result[state][1] for result in results]
            texts = [f"{figure(size)} in {figure(time)} s" for size, time in zip(least, seconds, strict=True)]
            ratio = least[0] / seconds[0] / (least[1] / seconds[1])
            yield Row(f"`{study}`, {state}", texts[0], f"NumPyro: {texts[1]}", ratio, target)


def _given(study):
    likelihood = estimation.Likelihood(estimation.load_study(study))
    unknowns, objective = likelihood.unknowns, Objective(likelihood, with_priors=True)
    mode = find_modes(objective)[0]
    theta = objective.transform.constrain(mode.x)
    items = [*unknowns.items, *unknowns.hyperparameters]
    terms = {observation.name: term for observation, term in likelihood.path_terms}
    data = {name: term.values for name, term in terms.items()} | {
        "knots": {block.name: block.knot_times for block, _ in unknowns.blocks if block.knot_times is not None},
        "weekdays": {name: term.readout.days[:, 0] for name, term in terms.items()},
        "delays": {name: (term.readout.weights.toarray(), term.readout.earlier) for name, term in terms.items()},
    }
    (values,) = unknowns.with_median_hyperparameters(theta[np.newaxis])
    return {
        "data": data,
        "priors": {item.name: (item.prior.name, dict(item.prior.arguments)) for item in items if item.prior},
        "mode": {item.name: value for item, value in zip(items, values, strict=True)},
        "covariance": block_diag(mode.covariance(0.25), 0.1 * np.eye(len(unknowns.hyperparameters))),
        "log_likelihood": likelihood(theta).value,
    }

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
from estimation.inference.density.modes import find_peaks
from estimation.inference.density.objective import Surface
from estimation.inference.nuts.convergence import marginals
from peers.table import Row, figure


def posteriors(studies=("boarding_school", "italy")):
    """The least bulk ESS of four chains of 1,000 + 1,000 draws. The two sides run at once, on a core each."""
    for study in studies:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "given").write_bytes(pickle.dumps(_given(study)))
            environment = os.environ | {"EPICALIB_CACHE": str(folder / "cache"), "EPICALIB_CORES": "1"}
            options = {"env": environment | {"OMP_NUM_THREADS": "1"}, "cwd": Path(__file__).parent.parent}
            command, sides = [sys.executable, "-m", "peers.sampling_process"], ("ours", "numpyro")
            assert not any(
                own.wait() for own in [subprocess.Popen([*command, s, study, folder], **options) for s in sides]
            )
            results = [pickle.loads((folder / side).read_bytes()) for side in sides]
        for state, target in (("warm", 5), ("cold", 2)):
            ours, theirs = found = [marginals(own[state][0]) for own in results]
            for name, own in ours.items():
                assert abs(own.mean - theirs[name].mean) < 4.5 * np.hypot(own.mcse, theirs[name].mcse), name
            least, seconds = (
                [min(m.ess_bulk for m in own.values()) for own in found],
                [own[state][1] for own in results],
            )
            texts = [f"{figure(size)} in {figure(time)} s" for size, time in zip(least, seconds, strict=True)]
            ratio = least[0] / seconds[0] / (least[1] / seconds[1])
            yield Row(f"`{study}`, {state}", texts[0], f"NumPyro: {texts[1]}", ratio, target)


def _given(study):
    likelihood = estimation.Likelihood(estimation.load_study(study))
    unknowns, surface = likelihood.unknowns, Surface(likelihood, with_priors=True)
    peak, walks = find_peaks(surface)[0], unknowns.walks
    theta = surface.scale.natural(peak.x)[0]
    priors = {item.name: item.prior for item in unknowns.items if item.prior}
    priors |= {block.sd_name: block.walk.step_sd for block in walks.values()}
    readouts = {series.name: own for series, own in zip(likelihood.series, likelihood.readouts, strict=True)}
    data = {series.name: series.values for series in likelihood.series} | {
        "knots": {name: block.times for name, block in walks.items()},
        "weekdays": {name: own.days[:, 0] for name, own in readouts.items()},
        "delays": {name: (own.weights.toarray(), own.earlier) for name, own in readouts.items()},
    }
    return {
        "data": data,
        "priors": {name: (own.name, dict(own.arguments)) for name, own in priors.items()},
        "mode": dict(zip(unknowns.names, theta, strict=True)) | {b.sd_name: b.walk.penalty_sd for b in walks.values()},
        "covariance": block_diag(peak.covariance(0.25), 0.1 * np.eye(len(walks))),
        "log_likelihood": likelihood(theta).value,
    }

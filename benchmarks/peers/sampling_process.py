"""One side's sampling, in a process of its own: python -m peers.sampling_process ours|numpyro STUDY FOLDER

It leaves the draws with their CPU seconds: cold from the start of the process, and warm for sampling alone.
Ours has the default settings. Its tuning and its tests of convergence count in both.
"""

import pickle
import sys
import time
from pathlib import Path

import numpy as np


def ours(study, _):
    import estimation
    from estimation.inference.checkpoints import NO_CHECKPOINTS
    from estimation.inference.nuts.convergence import shortfalls
    from estimation.inference.nuts.tries import Tries

    posterior = estimation.sample_posterior(study, seed=1)
    cold = posterior.chains.variables, time.process_time()
    tries = Tries(posterior.likelihood, None, None, NO_CHECKPOINTS)
    began = time.process_time()
    chains = tries.next(posterior.likelihood.study.sampling, 2, progress=None)
    warm = chains.variables, time.process_time() - began
    assert posterior.converged and not shortfalls(chains.marginals, chains.divergences, len(chains.thetas))
    return {"cold": cold, "warm": warm}


def numpyro(study, folder):
    from peers import in_numpyro

    given = pickle.loads((folder / "given").read_bytes())
    log_likelihood = getattr(in_numpyro, study)
    chain = in_numpyro.sampler(log_likelihood, given)
    chains, ends = zip(*((chain(seed), time.process_time()) for seed in range(4)), strict=True)
    assert abs(log_likelihood(given["data"], given["mode"]) - given["log_likelihood"]) < 1e-2, "the models differ"
    draws = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
    return {"cold": (draws, ends[-1]), "warm": (draws, (ends[-1] - ends[0]) * 4 / 3)}


if __name__ == "__main__":
    side, study, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
    (folder / side).write_bytes(pickle.dumps({"ours": ours, "numpyro": numpyro}[side](study, folder)))

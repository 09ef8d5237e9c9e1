"""Consett's particle filter in pypomp, in a process of its own: python in_pypomp.py STUDY_AS_JSON

JAX's settings hold for a whole process, and the other benchmarks need other ones. For each line of input with a number
of filters, this runs so many, and answers with a line of their log-likelihoods.
"""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import gammaln
from pypomp.random import fast_binomial

SIZE = 10.0  # of the negative binomial


def rinit(theta_, key, covars, t0):
    """Nothing reads R, so it is left out. H counts the week's recoveries."""
    return {"S": theta_["S0"], "I": 1.0, "H": 0.0}


@pypomp.vectorized
def rproc(X_, theta_, key, covars, t, dt):
    infection_key, recovery_key = jax.random.split(key)
    hazard = theta_["beta"] * X_["I"] / theta_["N"]
    infections = fast_binomial(infection_key, X_["S"], -jnp.expm1(-hazard * dt))
    recoveries = fast_binomial(recovery_key, X_["I"], -jnp.expm1(-theta_["gamma"] * dt))
    return {"S": X_["S"] - infections, "I": X_["I"] + infections - recoveries, "H": X_["H"] + recoveries}


def dmeas(Y_, X_, theta_, covars, t):
    mean, cases = theta_["rho"] * X_["H"] + 1e-10, Y_["cases"]
    constant = gammaln(cases + SIZE) - gammaln(SIZE) - gammaln(cases + 1)
    return constant + SIZE * jnp.log(SIZE / (SIZE + mean)) + cases * jnp.log(mean / (SIZE + mean))


if __name__ == "__main__":
    study = json.loads(sys.argv[1])
    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": study["cases"]}, index=np.arange(1.0, len(study["cases"]) + 1), dtype=float),
        theta=pypomp.PompParameters(study["values"]),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=("H",),
    )
    for seed, line in enumerate(sys.stdin):
        thetas = pypomp.PompParameters([study["values"] for _ in range(int(line))])  # it shares these among devices
        model.pfilter(J=study["particles"], key=jax.random.key(seed), theta=thetas)
        print(json.dumps(np.ravel(model.results_history[-1].logLiks).tolist()), flush=True)

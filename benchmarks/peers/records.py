"""A multi-state fit of visits with five covariates, beside R's msm."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import estimation
from peers.cohorts import cohort_of_visits, study
from peers.table import Row, duration

VISITS = 100_000


def records():
    """Both give 7 rates and 15 hazard ratios with intervals. Times are of the CPU; ours include reading the file."""
    rscript = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    if not rscript or subprocess.run([rscript, "-e", "library(msm)"], capture_output=True).returncode:
        print("Skipped: R with the package msm is needed. Put its Rscript on the PATH, or name it in RSCRIPT.")
        return
    with tempfile.TemporaryDirectory() as folder:
        unknown, tenth, whole = (Path(folder, f"{name}.csv") for name in ("unknown", "tenth", "whole"))
        cohort_of_visits(2000, seed=1, unknown=0.2).to_csv(unknown, index=False)
        cohort_of_visits(VISITS // 10, seed=1).to_csv(tenth, index=False)
        cohort_of_visits(VISITS, seed=1).to_csv(whole, index=False)
        _check_agreement(_ours(unknown), _in_msm(rscript, unknown))  # which also compiles our kernels
        small, ours, peer = min(_ours(tenth)[0] for _ in range(3)), _ours(whole), _in_msm(rscript, whole)
    _check_agreement(ours, peer)
    yield Row("100,000 visits, five covariates", duration(ours[0]), f"msm: {duration(peer[0])}", peer[0] / ours[0], 5)
    yield Row(
        "Visits, 10,000 to 100,000", duration(ours[0]), f"A tenth: {duration(small)}", ours[0] / small, 12.5, True
    )


def _ours(file):
    """Return the seconds, −2 log L, and the hazard ratios."""
    start = time.process_time()
    rates = estimation.estimate_rates(study(file))
    return [time.process_time() - start, -2 * rates.mle.log_likelihood, *(e.hazard_ratio for e in rates.effects)]


def _in_msm(rscript, file):
    script = Path(__file__).with_name("in_msm.R")
    return list(map(float, subprocess.run([rscript, script, file], capture_output=True, check=True).stdout.split()))


def _check_agreement(ours, peer):
    assert abs(ours[1] - peer[1]) < 0.01, (ours[1], peer[1])
    np.testing.assert_allclose(ours[2:], peer[2:], rtol=1e-3)

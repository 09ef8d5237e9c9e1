"""Progress as a log file gets it. Under pytest, standard error is not a terminal."""

import re
from dataclasses import replace

import numpy as np
import pytest

from estimation import Likelihood, load_study
from estimation.executor import Executor
from estimation.inference.nuts import sampler
from simulators import progress


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_PAUSE_SECONDS", 0.0)
    monkeypatch.setattr(sampler, "_WAIT_SECONDS", 0.01)


@pytest.fixture(scope="module")
def school():
    likelihood = Likelihood(load_study("boarding_school"))
    return sampler.Sampler(likelihood), likelihood.study.sampling


@pytest.mark.slow
@pytest.mark.fitting
def test_sampling_counts_its_draws_until_the_callback_stops_it(school):
    class Enough(Exception):
        pass

    def stop_at_an_estimate(line):
        if "left" in line:
            raise Enough(line)

    chains, sampling = school
    with pytest.raises(Enough, match=r"^[1-9][\d,]* of 402,000 draws done; about [\d.]+ \w+ left$"):
        chains.run(replace(sampling, chains=2, tune=1000, draws=200_000), 1, stop_at_an_estimate)


@pytest.mark.slow
@pytest.mark.fitting
def test_progress_changes_no_draw_and_writes_nothing_itself(school, capfd):
    chains, lines = school[0], []
    sampling = replace(school[1], chains=2, tune=500, draws=500)
    np.testing.assert_array_equal(chains.run(sampling, 1, lines.append).thetas, chains.run(sampling, 1, None).thetas)
    assert all(re.fullmatch(r"[\d,]+ of 2,000 draws done[ -~]*", line) for line in lines)
    assert capfd.readouterr() == ("", "")


def test_batches_are_counted_by_what_they_hold():
    lines = []
    assert Executor(progress=lines.append).map(abs, [(-1,), (-2,)], "refit", sizes=[25, 5]) == [1, 2]
    assert lines[0].startswith("25 of 30 refits done; about ") and lines[1:] == ["30 of 30 refits done"]

"""What a reader is told of the process, for each way in which a fit can go."""

from dataclasses import replace

import pandas as pd
import pytest

from estimation import load_study
from estimation.projection.extinction import importing_transitions
from estimation.report.tables.fit_tables import diagnostics_table
from estimation.report.text.findings import findings, verdict
from estimation.report.text.process_text import interval_note, process_sentences
from estimation.results.description import describe_fitted_model, describe_study
from estimation.results.summaries.fit import DrawsSummary, FitSummary
from estimation.results.summaries.mle import MleSummary, ParameterEstimate
from estimation.results.summaries.posterior import MarginalSummary, PosteriorSummary, SamplerSettings
from estimation.results.summaries.process import CorrectionSummary, ProcessSummary

CHAIN = ProcessSummary(kind="stochastic", filter="particles", width_ratio=3.04, widest="beta")
ODE = ProcessSummary(kind="deterministic", filter=None, width_ratio=3.04, widest="beta")


def summary_of(study):
    """A made-up fit, which has no ``process``, as in a released folder."""
    beta = MarginalSummary(mean=2, sd=1, median=2, lower=1, upper=3, r_hat=1, ess_bulk=900, ess_tail=900, mcse=0.1)
    estimates = {"beta": ParameterEstimate(estimate=2, lower=1, upper=3, identifiable=True)}
    return FitSummary(
        seed=1,
        versions={},
        converged=True,
        rates={},
        stay_checks={},
        mle=MleSummary(log_likelihood=0, converged=True, penalised=False, penalty_sds={}, aic=0, parameters=estimates),
        posterior=PosteriorSummary(
            converged=True,
            divergences=0,
            attempts=1,
            sampler=SamplerSettings(draws=1000, tune=1000, chains=4, target_accept=0.9),
            solver_error=0,
            parameters={"beta": beta},
            derived={},
        ),
        draws=DrawsSummary(source="posterior", count=4000),
        study=describe_study(study),
        model=describe_fitted_model(study.model, study),
        tables=(),
    )


@pytest.fixture(scope="module")
def school():
    return summary_of(load_study("boarding_school"))


def told(summary, process, **changes):
    return " ".join(process_sentences(replace(summary, process=replace(process, **changes))))


@pytest.mark.parametrize(
    ("correction", "words"),
    [
        (None, "was not checked against the chain"),
        (CorrectionSummary(method="not needed"), "That was enough: the numbers in the model are large"),
        (
            CorrectionSummary(method="not needed", particles=256, largest_shift=0.0),
            "no estimate by more than about 0.1",
        ),
        (CorrectionSummary(method="reweighted", particles=4608), "reweighted by a particle filter (4,608 particles"),
        (CorrectionSummary(method="importance sampling", particles=128), "afresh by importance sampling"),
        (CorrectionSummary(method="particle MCMC", particles=128), "afresh by particle MCMC"),
        (CorrectionSummary(method="failed", particles=128), "failed, so the results rest on that approximation"),
    ],
)
def test_each_correction_is_told(school, correction, words):
    text = told(school, CHAIN, correction=correction)
    assert words in text and "fitted as a Markov chain" in text and "about 3.0 times as wide as an ODE" in text


def test_an_mle_is_said_to_be_the_moment_filters(school):
    text = told(replace(school, posterior=None), CHAIN, filter="moments", filtered_rates=("beta",))
    assert "best fit and its intervals are those of the moment filter, an approximation" in text
    assert "A smoother works back" in text and "the course over time of the transmission rate." in text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "the interval of the transmission rate would be about 3.0 times as wide"),
        ({"width_ratio": 1.3, "widest": "beta[2]"}, "at most, the interval of the transmission rate by 30%"),
        ({"width_ratio": 0.9}, "hardly widens"),
        ({"width_ratio": 0.3}, "the two fits are not alike"),
        ({"width_ratio": None, "widest": None, "width_note": "It took too long."}, "intervals. It took too long."),
    ],
)
def test_the_odes_width_ratio_is_told_or_why_there_is_none(school, changes, words):
    text = told(school, ODE, **changes)
    assert words in text and "an ODE" in text and "filter" not in text


def test_only_the_chains_intervals_are_said_to_hold_chance(school):
    assert "earlier release" in " ".join(process_sentences(school))
    notes = [interval_note(replace(school, process=process)) for process in (None, ODE, CHAIN)]
    assert ["leave out chance" in note for note in notes] == [True, True, False]
    of_records = replace(summary_of(load_study("heart_failure")), process=replace(ODE, width_ratio=None))
    assert process_sentences(of_records) == [] and "chance" not in interval_note(of_records)


def test_a_failed_correction_is_not_called_a_lack_of_convergence(school):
    process = replace(CHAIN, filter="moments", correction=CorrectionSummary(method="failed"))
    assert "approximation that could not be corrected" in verdict(replace(school, converged=False, process=process))


def test_particle_mcmc_has_no_divergences_to_show(school):
    def checks(**fields):
        return [row[0] for row in diagnostics_table(school.posterior, CorrectionSummary(**fields)).rows]

    assert "Divergent draws" in checks(method="reweighted", effective_share=0.5, pareto_k=0.2)
    after_mcmc = " ".join(checks(method="particle MCMC", effective_share=0.1, pareto_k=0.9, acceptance=0.3))
    assert "accepted" in after_mcmc and "Divergent" not in after_mcmc and "Pareto" not in after_mcmc


def test_an_end_is_never_certain_and_is_no_end_where_infections_are_imported(school):
    def sentence(imports):
        process = replace(CHAIN, chance_over=0.0, chance_dies_out=1.0, horizon=7.0, imports=imports)
        (only,) = findings(replace(school, process=process), {"parameters": pd.DataFrame(columns=["parameter"])})
        return only

    closed, with_imports = sentence(()), sentence(("arrival",))
    assert "already over at the end of the data is under 1%" in closed and "died out 7 days later is over 99%" in closed
    assert "already over" not in with_imports and "died out" not in with_imports
    assert "would not end the outbreak" in with_imports and "through arrival" in with_imports


@pytest.mark.parametrize(
    ("outside", "changes", "imports"),
    [
        (0, {}, ()),
        (0, {"outside": 0.1}, ("infection",)),
        (0.1, {}, ("infection",)),
        (0.1, {"outside": 0}, ()),
        ({"between": [0.01, 1]}, {}, ("infection",)),
        ("max(0, t - 30)", {}, ("infection",)),
    ],
)
def test_imports_are_those_that_can_infect_while_nobody_is_infected(study_of, outside, changes, imports):
    infection = {"from": "S", "to": "I", "rate": "beta * S * (I + outside) / N"}
    model = {"extends": "sir", "parameters": {"outside": 0}, "transitions": {"infection": infection}}
    study = study_of("when,n\n1,3\n2,5\n3,4\n", {"model": model, "parameters": {"outside": outside}})
    assert importing_transitions(study, changes) == imports

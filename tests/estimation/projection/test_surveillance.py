"""What a rule is shown at each review, and the gradient of a plan that goes by it."""

import numpy as np
import pandas as pd
import pytest
from reviewed_plans import fit_of, outbreak
from scipy import integrate, stats

from estimation.observations.noise.correlated_counts import CorrelatedCounts
from estimation.observations.noise.family import NOTHING_KNOWN
from estimation.observations.noise.normal import Normal
from estimation.projection.reviews import Reviews
from estimation.projection.surveillance import StudySurveillance
from simulators.control import ControlProblem
from simulators.control.adaptive.closed_loop import ClosedLoop
from simulators.control.adaptive.rule import DIFFERENCE, RATIO, Lookup, Rule, Signal
from simulators.control.adaptive.surveillance import Futures
from simulators.control.adaptive.trials import Trials
from simulators.control.aims import Aims
from simulators.outcomes.over_draws import Chance
from simulators.risks import Risk

BOUNDS = (np.array([0.0]), np.array([0.8]))


def trials_of(study, betas, every=7, chance=None):
    fit, rows = fit_of(study, beta=betas), np.arange(len(betas))
    end = fit.unknowns.study.end
    reviews = Reviews.every(every, fit, ControlProblem.of(fit.unknowns.study.model, start=end))
    draws = fit.draws_of(rows, reviews.problem.counted_end, np.random.default_rng(0), from_end=True)
    return Trials(reviews.problem, Futures(draws, StudySurveillance(reviews.watched, fit, rows, draws)), chance)


def constant_rule(effort, reviews=4):
    return Rule(((Lookup.constant(np.array([effort])),),) * reviews, *BOUNDS)


def figure_with(trials, review, span, series="cases"):
    figures = trials.periods.surveillance.figures
    return next(n for n, each in enumerate(figures) if each.series == series and np.allclose(each.spans[review], span))


def infections_until(start, effort):
    """Return the events since t = 0 as a function of time, with the effort from the ``start`` on."""

    def slopes(t, state):
        new = (1 - effort * (t > start)) * 0.3 * state[0] * state[1] / 1e5
        return [-new, new - 0.2 * state[1]]

    path = integrate.solve_ivp(slopes, (0, 60), [99_800, 200], rtol=1e-11, atol=1e-9, dense_output=True).sol
    return lambda t: 99_800 - path(t)[0]


@pytest.mark.slow
def test_a_week_that_spans_the_plans_start_holds_its_earlier_events_and_has_the_series_noise():
    study = outbreak()
    days = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=17), "ill": 200})
    weeks = pd.DataFrame({"date": pd.to_datetime(["2021-03-01", "2021-03-08"]), "cases": [500, 900]})
    study["series"]["cases"] |= {"file": weeks, "period": "week", "noise": "negative_binomial", "dispersion": 0.1}
    study["series"]["ill"] = {"file": days, "time": "date", "value": "ill", "measures": "I", "noise": "poisson"}
    trials = trials_of(study, np.full(4000, 0.3))
    trial, so_far = trials.follow(constant_rule(0.5), np.random.default_rng(1)), infections_until(17, 0.5)
    figure, mean = figure_with(trials, 1, (14, 21)), so_far(21) - so_far(14)
    assert trial.expected[1, :, figure] == pytest.approx(mean, rel=1e-6)
    noise = stats.nbinom(10, 10 / (10 + mean))
    assert stats.kstest(trial.reported[1, :, figure], noise.cdf).pvalue > 1e-4
    both_weeks = trial.reported[2, :, figure_with(trials, 2, (14, 28))]  # a row is drawn once
    assert both_weeks == pytest.approx(trial.reported[1, :, figure] + trial.reported[2, :, figure])


@pytest.mark.slow
def test_a_delay_holds_back_the_effect_of_the_controls():
    trials = trials_of(outbreak(delay={"mean": 6, "sd": 2, "earlier": 0}), np.full(3, 0.3))
    trial, so_far = trials.follow(constant_rule(0.5), np.random.default_rng(1)), infections_until(3, 0.5)
    delay = stats.gamma(9, scale=6 / 9)

    def reported_by(time):
        return integrate.quad(lambda t: so_far(t) * delay.pdf(time - t), 0, time, points=[3])[0]

    expected = reported_by(17) - reported_by(10)
    # The series takes events to be spread evenly within each day.
    assert trial.expected[2, 0, figure_with(trials, 2, (10, 17))] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_late_reports_leave_the_last_rows_as_incomplete_as_their_history_shows():
    days, shares = pd.date_range("2021-03-01", periods=40), [0.2, 0.3, 0.5]
    rows = [(day, day + pd.Timedelta(days=n), 1000 * share) for day in days for n, share in enumerate(shares)]
    table = pd.DataFrame([row for row in rows if row[1] <= days[-1]], columns=["date", "reported", "cases"])
    study = outbreak(file=table, report_date="reported", max_delay=2)
    trials = trials_of(study, np.full(500, 0.3))
    trial = trials.follow(constant_rule(0.0), np.random.default_rng(1))
    events = np.diff(infections_until(0, 0.0)(np.arange(40, 48)))
    reported, expected = trial.reported[1, :, figure_with(trials, 1, (40, 47))], events @ [1, 1, 1, 1, 1, 0.5, 0.2]
    assert reported.mean() == pytest.approx(expected, abs=4 * reported.std() / np.sqrt(500))


@pytest.mark.parametrize("noise", [Normal({"sd": 3.0, "rho": 0.9}), CorrelatedCounts({"sd": 0.3, "rho": 0.9})], ids=str)
def test_autocorrelated_errors_go_on_from_one_review_to_the_next(noise):
    means, gaps, known = np.full((4000, 4), 100.0), np.ones(4), (np.array([110.0]), np.array([110.0]))
    whole = noise.sample(means, noise.settings, np.random.default_rng(1), gaps, known)
    draw = noise.row_sampler(noise.settings, np.random.default_rng(2))
    parts = np.hstack([draw(means[:, :2], gaps[:2], known), draw(means[:, 2:], gaps[2:], NOTHING_KNOWN)])
    for rows in (whole, parts):
        assert np.corrcoef(rows[:, 1], rows[:, 2])[0, 1] > 0.3
    assert stats.ks_2samp(whole[:, 2] - whole[:, 1], parts[:, 2] - parts[:, 1]).pvalue > 1e-4
    assert stats.ks_2samp(whole[:, 3], parts[:, 3]).pvalue > 1e-4


def feedback_rule(trials, trial):
    figure = figure_with(trials, 2, (10, 17))

    def lookup(signal, review, values):
        # The knots are off the counts themselves, where the slope would jump.
        knots = np.quantile(signal.of(trial.reported, review), [0.1, 0.5, 0.9]) + np.array([0.013, 0.017, 0.019])
        return Lookup(signal, knots, np.array(values)[:, np.newaxis])

    reviews = [(Lookup.constant(np.array([0.2])),)]
    reviews += [(lookup(Signal(figure), review, [0.1, 0.3, 0.6]),) for review in (1, 2, 3)]
    for review, kind in ((2, RATIO), (3, DIFFERENCE)):
        reviews[review] += (lookup(Signal(figure, kind), review, [-0.15, 0.0, 0.1]),)
    return Rule(tuple(reviews), *BOUNDS)


@pytest.mark.slow
def test_the_gradient_through_the_reviews_matches_finite_differences():
    objective = {"terminal": "5 * I", "after": 6, "constraints": ["I * (1 + u) <= 500"], "budget": "u * I <= 900"}
    study = outbreak(objective, measures="infection * (1 + u) / 2 + recovery", delay={"mean": 2, "sd": 1, "earlier": 1})
    trials, rng = trials_of(study, np.linspace(0.2, 0.4, 30)), np.random.default_rng(1)
    rule = feedback_rule(trials, trials.follow(constant_rule(0.2), rng))
    trial = trials.follow(rule, rng)
    outcomes = trials.outcomes(trial)
    loop = ClosedLoop(trials.periods, Aims.of(trials.problem, trials.periods.draws, Risk(), 0.9, outcomes), trial)
    assert loop.run(rule).costs == pytest.approx(outcomes.objective, rel=1e-6)
    cost_weights, excess_weights = rng.uniform(size=30) / 1e4, rng.uniform(size=(2, 30))

    def weighted(values):
        run = loop.run(rule.with_values(values))
        return cost_weights @ run.costs + np.sum(excess_weights * run.excesses)

    steps = 1e-6 * np.eye(len(rule.values))[..., np.newaxis]
    differences = [(weighted(rule.values + step) - weighted(rule.values - step)) / 2e-6 for step in steps]
    gradient = loop.gradient(loop.run(rule), cost_weights, excess_weights).values.ravel()
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 0.3])
def test_on_the_chain_a_rule_is_scored_on_the_very_paths_that_it_saw(step):
    study = outbreak(population=2000, infected=30, study={"process": "stochastic"})
    study["model"]["outcomes"] = {"cases": "infection"}
    study["model"]["objective"]["after"] = 9
    trials, rng = trials_of(study, np.linspace(0.2, 0.4, 100), chance=Chance(5, step)), np.random.default_rng(1)
    trial = trials.follow(feedback_rule(trials, trials.follow(constant_rule(0.2), rng)), rng)
    outcomes = trials.outcomes(trial)
    at_last_review = outcomes.states["I"][:, np.abs(outcomes.times - 24).argmin()]
    assert np.ptp(trial.controls[2]) > 0.3 and at_last_review.tolist() == trial.states[3, :, 1].tolist()
    named = trials.dynamics.named_outcomes(trial.schedule(trials.problem))
    assert named["cases"].tolist() == outcomes.events["infection"].tolist()

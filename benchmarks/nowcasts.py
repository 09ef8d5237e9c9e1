"""Nowcasts of real reports beside a chain ladder, their speed, and the last R of fits to late reports."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import fastest, show
from scipy.stats import norm

import estimation
from estimation.inference.methods import estimator_named
from estimation.projection.fits import fit_of
from estimation.projection.quantities import derived_quantities

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import late_reporting

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])  # those of the German hub
HUB_DAYS = ("2021-11-22", "2022-04-29")
LATER_DAYS = ("2022-04-30", "2022-06-28")
PAST_ERRORS = 60


def public_file(name):
    if "EPICALIB_DATA" not in os.environ:
        sys.exit("This benchmark needs EPICALIB_DATA to name the folder of public data.")
    return Path(os.environ["EPICALIB_DATA"], "nowcast", name)


class ChainLadder:
    """Each growth from one delay to the next is that of the last ``memory`` periods, a ``stride`` apart.

    The spread is lognormal, with the size of the method's own past errors, as far as they are yet known.
    """

    def __init__(self, additions, memory, stride, window):
        self.totals, self.memory, self.stride, self.window = np.cumsum(additions, axis=1), memory, stride, window
        self.longest, self.completed = additions.shape[1] - 1, {}

    def expected(self, today):
        if today not in self.completed:
            table = self.totals[: today + 1].copy()
            for period in range(today - self.longest + 1, today + 1):
                for delay in range(today - period + 1, self.longest + 1):
                    last = today - delay - (today - delay - period) % self.stride
                    alike = self.totals[last : max(last - self.memory, 0) : -self.stride]
                    before, after = alike[:, delay - 1].sum(), alike[:, delay].sum()
                    table[period, delay] = table[period, delay - 1] * (after / before if before else 1.0)
            self.completed[today] = table
        return self.completed[today]

    def window_sum(self, table, last, known_by=np.inf):
        periods = np.arange(last - self.window + 1, last + 1)
        return table[periods, np.minimum(known_by - periods, self.longest).astype(int)].sum()

    def quantiles(self, today, back):
        errors = []
        for past in range(today - PAST_ERRORS, today - self.window + 1):
            then = self.window_sum(self.totals, past - back, past)
            came, due = (
                self.window_sum(table, past - back, today) - then for table in (self.totals, self.expected(past))
            )
            errors.append(np.log((came + 5) / (due + 5)))
        seen = self.window_sum(self.totals, today - back, today)
        to_come = self.window_sum(self.expected(today), today - back) - seen
        return seen + to_come * np.exp(np.sqrt(np.mean(np.square(errors))) * norm.ppf(LEVELS))


def score(label, series, last_days, ladder, todays, periods_back):
    """Print the mean weighted interval score and the coverage, of ours and of the ladder."""
    results = {"ours": [], "chain ladder": []}
    for today in todays:
        table = estimation.nowcast({"series": {"s": series}}, last_days[today], window=ladder.window).table()
        table = table[table["output_type_id"].round(3).isin(LEVELS)]
        for back in range(periods_back):
            truth = ladder.window_sum(ladder.totals, today - back)
            ours = table.loc[table["target_end_date"] == str(last_days[today - back].date()), "value"].to_numpy()
            for name, quantiles in (("ours", ours), ("chain ladder", ladder.quantiles(today, back))):
                loss = 2 * np.mean(((truth < quantiles) - LEVELS) * (quantiles - truth))
                results[name].append(
                    (loss, quantiles[0] <= truth <= quantiles[-1], quantiles[2] <= truth <= quantiles[4])
                )
    means = {name: np.mean(rows, axis=0) for name, rows in results.items()}
    texts = [f"{name} {loss:.4g} (95%: {wide:.1%}, 50%: {half:.0%})" for name, (loss, wide, half) in means.items()]
    print(f"{label:<24}{'; '.join(texts)}", flush=True)


def german(group, every, days=HUB_DAYS):
    path = public_file("germany_hosp_triangle.csv")
    table = pd.read_csv(path, index_col=0, parse_dates=True).query("age_group == @group").drop(columns="age_group")
    series = {"file": path, "where": {"age_group": group}, "time": "reference_date", "triangle": "d{}", "max_delay": 40}
    first, last = (table.index.get_loc(day) for day in days)
    ladder = ChainLadder(table.to_numpy(float), memory=14, stride=7, window=7)
    score(f"Germany, ages {group}", series, table.index, ladder, range(first, last + 1, every), periods_back=29)


def nowcast_hub(_):
    """The German hub's task: 7-day sums of admissions, 0 to 28 days back, on each of 159 days; then the next 60."""
    german("00+", every=1)
    german("00+", every=1, days=LATER_DAYS)


def nowcast_others(_):
    """The same settings on the German age groups, every fifth day, and on Puerto Rico's dengue, every eighth week."""
    for group in ("00-04", "05-14", "15-34", "35-59", "60-79", "80+"):
        german(group, every=5)
    path = public_file("dengue_puerto_rico.csv")
    rows = pd.read_csv(path, parse_dates=["onset_week", "report_week"])
    weeks = pd.date_range(rows["onset_week"].min(), rows["onset_week"].max(), freq="7D")
    # Reports are dated by Mondays, so those of a week and of the next both have the delay 0.
    ages = (rows["report_week"] - rows["onset_week"]).dt.days // 7
    additions = pd.crosstab(rows["onset_week"], ages, rows["cases"], aggfunc="sum")
    additions = additions.reindex(index=weeks, columns=range(12)).fillna(0).to_numpy(float)
    series = {"file": path, "time": "onset_week", "report_date": "report_week", "value": "cases", "max_delay": 10}
    ladder = ChainLadder(additions, memory=26, stride=1, window=1)
    sundays = weeks + pd.Timedelta(days=6)
    score("Puerto Rico", series, sundays, ladder, range(104, len(weeks) - 12, 8), periods_back=5)


def nowcast_speed(folder):
    """A line list of a million rows, with an id, two dates and an age. The peer is `pandas.read_csv`."""
    rng, path = np.random.default_rng(1), folder / "cases.csv"
    counts = rng.multinomial(10**6, np.full(365, 1 / 365))
    rows = late_reporting.line_list(counts, rng, mean_delay=6.0, longest=40).sample(frac=1, random_state=1)
    rows.assign(age=rng.integers(0, 100, len(rows))).to_csv(path, index_label="id")
    study = {"series": {"cases": {"file": path, "time": "onset", "report_date": "reported"}}}
    rivals = (
        lambda: estimation.nowcast(study, "2024-12-30").table(),
        lambda: pd.read_csv(path, parse_dates=[1, 2]),
        lambda: pd.read_csv(path),
    )
    ours, with_dates, as_text = np.min([[fastest(work)[0] for work in rivals] for _ in range(4)], axis=0)
    show("Against reading it, with its dates", ours, with_dates, "s")
    show("Against reading it as text", ours, as_text, "s")


def last_r(_):
    """How often the 95% interval holds the last R, over 100 epidemics that are cut off while they grow."""
    days, every, step_sd, hits, errors = 56, 14, 0.1, {}, {}
    for seed in range(100):
        rng, truth = np.random.default_rng(seed), 0.0
        while truth < 1.1:
            knots = np.exp(np.cumsum(np.append(rng.uniform(np.log(1.1), np.log(1.7)), rng.normal(0, step_sd, 4))))
            means, truth = late_reporting.seir_onsets(every * np.arange(5), knots, 10 ** rng.uniform(1.5, 3), days)
        counts = rng.negative_binomial(50, 50 / (50 + 0.5 * means))
        counts = np.append(np.zeros(rng.integers(7), int), counts)  # so that the fit is made on any day of the week
        rows = late_reporting.line_list(counts, rng, rng.uniform(2, 7), closed_at_weekends=seed % 2 == 1)
        today = late_reporting.FIRST_DAY + (len(counts) - 1) * late_reporting.DAY
        start = (today - (days - 1) * late_reporting.DAY).date()
        ways = {
            "With the delays": {"file": rows, "report_date": "reported"},
            "Ignoring them": {"file": late_reporting.known_on(rows, today), "value": "cases"},
        }
        for way, keys in ways.items():
            study = {
                "model": late_reporting.SEIR,
                "start": start,
                "parameters": {
                    "R": {"between": [0.8, 2.5], "varies": "random_walk", "every": every},
                    "I0": {"between": [10, 3000]},
                },
                "series": {"cases": {**keys, "time": "onset", "measures": "0.5 * onset"}},
                "sampler": {"chains": 2, "tune": 300, "draws": 500},
            }
            likelihood = estimation.Likelihood(estimation.load_study(study, as_of=today.date()))
            fit = fit_of(likelihood.unknowns, estimator_named("bayes", seed).estimate(likelihood))
            draws = derived_quantities(fit.unknowns, fit.thetas, fit.paths)["R_end"].draws
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
            hits.setdefault(way, []).append(lower <= truth <= upper)
            errors.setdefault(way, []).append((median - truth, upper - lower))
    for way in hits:
        error, width = np.mean(errors[way], axis=0)
        print(f"{way:<18}covers {np.mean(hits[way]):.0%}; mean error {error:+.2f}; mean width {width:.2f}")


BENCHMARKS = (nowcast_hub, nowcast_others, nowcast_speed, last_r)

"""Made-up epidemics whose events are reported late, and the ways in which an office might keep those reports."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

FIRST_DAY = pd.Timestamp("2024-01-01")  # a Monday
DAY = pd.Timedelta(days=1)
PEOPLE, ONSET_RATE, RECOVERY_RATE = 5_000_000, 1 / 3, 1 / 4
SEIR = {
    "parameters": {"R": 1.5, "I0": 100, "N": PEOPLE},
    "states": {"S": "N - 2 * I0", "E": "I0", "I": "I0", "Z": 0},
    "transitions": {
        "infection": {"from": "S", "to": "E", "rate": f"R * {RECOVERY_RATE} * S * I / N"},
        "onset": {"from": "E", "to": "I", "rate": f"{ONSET_RATE} * E"},
        "recovery": {"from": "I", "to": "Z", "rate": f"{RECOVERY_RATE} * I"},
    },
}


def line_list(counts, rng, mean_delay=4.0, closed_at_weekends=False, longest=20):
    """Give each of the days' events a gamma delay, in whole days."""
    onsets = np.repeat(np.arange(len(counts)), counts)
    delay = stats.gamma(2.0, scale=mean_delay / 2)
    reported = onsets + delay.ppf(rng.uniform(0, delay.cdf(longest), len(onsets))).astype(int)
    if closed_at_weekends:
        reported += np.select([reported % 7 == 5, reported % 7 == 6], [2, 1], 0)
    return pd.DataFrame({"onset": FIRST_DAY + onsets * DAY, "reported": FIRST_DAY + reported * DAY})


def by_both_dates(rows):
    return rows.groupby(["onset", "reported"]).size().rename("cases").reset_index()


def triangle(rows, last_day):
    delays = (rows["reported"] - rows["onset"]).dt.days
    days = pd.date_range(FIRST_DAY, last_day)
    table = pd.crosstab(rows["onset"], delays).reindex(index=days, columns=range(delays.max() + 1), fill_value=0)
    is_future = np.add.outer(np.arange(len(days)), table.columns) >= len(days)
    return table.astype("Int64").mask(is_future).add_prefix("d").rename_axis("onset").reset_index()


def known_on(rows, day):
    """Return each day's count as it stood at the end of that day."""
    known = rows[rows["reported"] <= day].groupby("onset").size()
    return known.reindex(pd.date_range(FIRST_DAY, day), fill_value=0).rename("cases").rename_axis("onset").reset_index()


def versions(rows, days):
    return pd.concat([known_on(rows, day).assign(as_of=day) for day in days], ignore_index=True)


def seir_onsets(knot_times, knots, infectious, days):
    """Return the mean onsets of each day by SciPy's solver, and the effective R at the end."""

    def reproduction(time):
        return np.exp(np.interp(time, knot_times, np.log(knots)))

    def slopes(time, state):
        susceptible, exposed, ill, _ = state
        infections, onsets = reproduction(time) * RECOVERY_RATE * susceptible * ill / PEOPLE, ONSET_RATE * exposed
        return [-infections, infections - onsets, onsets - RECOVERY_RATE * ill, onsets]

    first = [PEOPLE - 2 * infectious, infectious, infectious, 0]
    path = solve_ivp(slopes, (0, days), first, t_eval=np.arange(days + 1), rtol=1e-9, atol=1e-9, max_step=1).y
    return np.diff(path[3]), reproduction(days) * path[0, -1] / PEOPLE

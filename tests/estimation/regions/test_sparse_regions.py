"""A region with few rows in a file of many."""

import pandas as pd
import pytest

from estimation import load_study

SUNDAYS = pd.date_range("2021-01-03", periods=20, freq="7D")


@pytest.mark.parametrize(
    ("dates", "days", "is_warned_of"),
    [(SUNDAYS[[2, 4, 6]], 7, True), (SUNDAYS[[3]], 7, True), (SUNDAYS[:3], 7, False), (SUNDAYS[::2], 14, False)],
)
def test_a_few_weekly_counts_are_not_taken_for_fortnights_or_a_day(dates, days, is_warned_of):
    regions = {"North": SUNDAYS, "South": dates}
    rows = pd.concat([pd.DataFrame({"region": name, "date": times, "cases": 3}) for name, times in regions.items()])
    cases = {"file": rows, "time": "date", "value": "cases", "measures": "infection"}
    study = load_study({"model": "sir", "by": "region", "series": {"cases": cases}}, region="South")
    assert study.series[0].spacing == days
    assert any("do not show their period" in warning for warning in study.warnings) == is_warned_of

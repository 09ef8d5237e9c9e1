"""What the fuzzers of files share."""

import functools
import warnings

from epicalib import load_model, load_study

FILE = "fuzzed.csv"  # the reader goes by the content, whatever the name


@functools.cache
def sir():
    return load_model("sir")


def rectangle(rows):
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


def read_series(keys):
    """Return the study, and its series' values by the last day of each one's period, without the missing ones."""
    with warnings.catch_warnings(action="error"):
        study = load_study({"model": sir(), "series": {"s": {"file": FILE, "measures": "infection", **keys}}})
    observed = study.series[0].observed()
    return study, dict(zip(map(study.clock.label, observed.times), observed.values.tolist(), strict=True))

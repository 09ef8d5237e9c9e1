"""Tables with a row for each level, and the one row that stands for them elsewhere."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from estimation.number_text import exact, figure, is_missing, percentage, with_interval
from estimation.report.tables.text_table import TextTable
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.study import AssumedValue
from simulators.language.strata.names import split_name

_LEVELS = re.compile(r"\[([^\[\]]+)\]")
_FEWEST_FOLDED = 4
_MOST_COLUMNS = 5


def level_and_rest(model: ModelDescription, name: str, is_knot: bool = False) -> tuple[str, str]:
    """Return ``("0-19", "p")`` for ``p[0-19]``, or no level if there is none. A knot's number stays in the rest."""
    matches = list(_LEVELS.finditer(name))[: -1 if is_knot else None] if model.strata else []
    if not matches:
        return "", name
    label, levels = matches[0][1], {level for levels in (model.strata or {}).values() for level in levels}
    if label.isdigit() and (label not in levels or name[: matches[0].start()].endswith(("weekday", "share_error"))):
        return "", name
    return label, name[: matches[0].start()] + name[matches[0].end() :]


def estimates_by_level(
    model: ModelDescription, parameters: pd.DataFrame, kinds: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Return the rows of each constant that has several levels, by its name without them.

    They gain ``level``; and ``estimate``, ``from`` and ``to``, which are the posterior's, or else the MLE's.
    """
    if not model.strata or "kind" not in parameters:
        return {}
    rows = parameters[parameters["kind"].isin(kinds) & parameters["time"].isna()]
    split = [level_and_rest(model, name) for name in rows["parameter"]]
    rows = with_estimates(rows).assign(level=[level for level, _ in split], array=[rest for _, rest in split])
    groups = rows[rows["level"] != ""].groupby("array", sort=False)
    return {str(array): of_array for array, of_array in groups if len(of_array) > 1}


def with_estimates(rows: pd.DataFrame) -> pd.DataFrame:
    if "median" in rows:
        return rows.assign(**{"estimate": rows["median"], "from": rows["lower"], "to": rows["upper"]})
    rows = rows.reindex(
        columns=list(dict.fromkeys([*rows, "mle_estimate", "mle_lower", "mle_upper", "mle_identifiable"]))
    )
    known = (
        rows[["mle_estimate", "mle_lower", "mle_upper"]]
        .astype(float)
        .where(rows["mle_identifiable"].astype(bool), axis=0)
    )
    return rows.assign(**{"estimate": known["mle_estimate"], "from": known["mle_lower"], "to": known["mle_upper"]})


def folded_rows(model: ModelDescription, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a table of parameters into those that get one row each, by their names: single ones, or many levels."""
    places: dict[str, list[int]] = {}
    names = list(rows["parameter"])
    for place, (name, time) in enumerate(zip(names, rows["time"], strict=True)):
        level, rest = level_and_rest(model, name, is_knot=not is_missing(time))
        places.setdefault(f"{rest}[]" if level else name, []).append(place)
    folded = []
    for key, members in places.items():
        if len(members) >= _FEWEST_FOLDED:
            folded.append((key.removesuffix("[]"), rows.iloc[members]))
        else:
            folded += [(names[place], rows.iloc[[place]]) for place in members]
    return folded


def range_cell(values: Iterable[float]) -> str:
    """Give the least and the greatest of the levels' estimates, in words that cannot be taken for an interval."""
    known = [value for value in values if not is_missing(value)]
    return f"least {figure(min(known))}, most {figure(max(known))}" if known else "–"


def tally_cell(texts: Iterable[str]) -> str:
    counts = Counter(text for text in texts if isinstance(text, str) and text)
    if len(counts) == 1:
        return next(iter(counts))
    return "; ".join(f"{text} in {count}" for text, count in counts.most_common())


def estimates_tables(model: ModelDescription, parameters: pd.DataFrame, kinds: Collection[str]) -> list[TextTable]:
    """Return the estimates that the table of parameters has only one row for."""
    columns = {}
    for array, rows in estimates_by_level(model, parameters, kinds).items():
        if len(rows) >= _FEWEST_FOLDED and "weekday[" not in array:
            numbers = zip(rows["level"], rows["estimate"], rows["from"], rows["to"], strict=True)
            columns[array] = {
                level: "not determined" if is_missing(estimate) else with_interval(estimate, lower, upper)
                for level, estimate, lower, upper in numbers
            }
    return _by_level(columns)


def assumed_arrays(model: ModelDescription, assumed: Mapping[str, AssumedValue]) -> dict[str, dict[str, str]]:
    """Return the assumed values of each array that has many, by level."""
    arrays = {array: names for array, names in model.by_array(assumed).items() if len(names) >= _FEWEST_FOLDED}
    return {
        array: {level: exact(assumed[name].value) for level, name in names.items()} for array, names in arrays.items()
    }


def assumed_tables(model: ModelDescription, assumed: Mapping[str, AssumedValue]) -> list[TextTable]:
    arrays = assumed_arrays(model, assumed)
    return _by_level({array: values for array, values in arrays.items() if len(set(values.values())) > 1})


def _by_level(columns: Mapping[str, Mapping[str, str]]) -> list[TextTable]:
    """Those with the same levels share a table."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, cells in columns.items():
        alike.setdefault(tuple(cells), []).append(name)
    tables = []
    for levels, names in alike.items():
        for first in range(0, len(names), _MOST_COLUMNS):
            shown = names[first : first + _MOST_COLUMNS]
            rows = [[level.replace(",", ", "), *(columns[name][level] for name in shown)] for level in levels]
            tables.append(TextTable(["Level", *shown], rows))
    return tables


def burden_table(rows: pd.DataFrame) -> TextTable:
    """``rows`` are one series' in the table ``by_level``."""
    cells = []
    for row in rows.to_dict("records"):
        per_head = [row.get(f"per_100000_{key}") for key in ("median", "lower", "upper")]
        has_heads = not is_missing(per_head[0])
        cells.append(
            [
                row["level"].replace(",", ", "),
                f"{row['population']:,.0f}" if has_heads else "–",
                "–" if is_missing(row.get("observed")) else exact(round(row["observed"], 1)),
                with_interval(row["median"], row["lower"], row["upper"]),
                "–" if is_missing(row["share_median"]) else percentage(row["share_median"]),
                with_interval(*per_head) if has_heads else "–",
            ]
        )
    amount = "Fitted, in all" if rows["measure"].iloc[0] == "total" else "Fitted, on average"
    return TextTable(
        ["Group", "People at the start", "Observed", amount, "Share", "Per 100,000"], cells
    ).without_empty_columns()


def in_brief_if_long(table: TextTable, most_rows: int = 24) -> TextTable:
    """Of a long table with a row for each series, drop the bands that have a total."""
    if len(table.rows) <= most_rows:
        return table
    names = {row[0] for row in table.rows}
    rows = [row for row in table.rows if not (split_name(row[0])[1] and f"sum({split_name(row[0])[0]})" in names)]
    return TextTable(table.headers, rows, table.words)

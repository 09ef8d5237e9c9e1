"""What changed since the previous fit, in plain sentences."""

from __future__ import annotations

from collections.abc import Callable

from estimation.number_text import exact, figure, percentage, with_interval
from estimation.report.text.wording import joined
from estimation.results.summaries.changes import Changes, Figure, ReproductionShift, SeriesChanges
from estimation.results.summaries.fit import FitSummary

_MOST_SERIES_NAMED = 3


def change_sentences(summary: FitSummary) -> list[str]:
    changes = summary.changes
    if changes is None:
        return []
    sentences = [_data_sentence(changes)]
    if changes.reproduction is not None:
        sentences.append(_reproduction_sentence(changes.reproduction))
    sentences += _score_sentences(summary, changes)
    return [*sentences, *changes.notes]


def start_sentence(changes: Changes) -> str:
    if changes.warm_start:
        return "The sampler started from the previous fit, and was held to the same checks as any other."
    return f"This fit started afresh, because {changes.why_fresh}."


def shown(number: Figure) -> str:
    return with_interval(number.estimate, number.lower, number.upper)


def day_of(number: Figure) -> str:
    return number.date or f"t = {number.time:g}"


def _data_sentence(changes: Changes) -> str:
    if changes.end == changes.previous_end:
        span = f"The data still end at {changes.end}."
    else:
        span = f"The data ended at {changes.previous_end}, and now end at {changes.end}."
    parts = [span]
    if changes.series:
        parts.append(_rows_sentence(list(changes.series.values())))
    for key, rows in changes.records.items():
        parts.append(f"Of {key}, {rows.current:,} rows are used, against {rows.previous:,} before.")
    return " ".join(parts)


def _rows_sentence(series: list[SeriesChanges]) -> str:
    counts = {
        "new": sum(each.new_rows for each in series),
        "filled in by late reports": sum(each.filled_in_rows for each in series),
        "revised": sum(each.revised_rows for each in series),
        "no longer used": sum(each.removed_rows for each in series),
    }
    phrases = [f"{count:,} {'row is' if count == 1 else 'rows are'} {fate}" for fate, count in counts.items() if count]
    if not phrases:
        return "No row of a series that both fits have is new or revised."
    return f"{joined(phrases)}."


def _reproduction_sentence(shift: ReproductionShift) -> str:
    previous, current = shift.previous, shift.current
    opening = f"The previous fit put the effective reproduction number at {shown(previous)} for {day_of(previous)}."
    if shift.revised is None or shift.revised == current:
        return f"{opening} This one has {shown(current)} for {day_of(current)}."
    return f"{opening} This one has {shown(shift.revised)} for that time, and {shown(current)} for {day_of(current)}."


def _score_sentences(summary: FitSummary, changes: Changes) -> list[str]:
    sentences = []
    for name, series in changes.series.items():
        if (score := series.score) is None:
            continue
        subject = summary.checks[name].description if name in summary.checks else name
        show: Callable[[float], str] = exact if score.periods == 1 else figure
        if name in summary.checks and summary.checks[name].unit == "share":
            show = percentage
        observed, predicted = show(score.observed), show(score.predicted)
        if score.periods == 1:
            outcome = f"{observed} came, {'inside' if score.inside_95 else 'outside'} its 95% interval"
            sentences.append(f"The previous forecast of {subject} was {predicted}, and {outcome}.")
        else:
            sentences.append(
                f"The previous forecast of {subject} held {score.inside_95:,} of {score.periods:,} values in its 95% "
                f"interval. They averaged {observed}, where it had {predicted}."
            )
    sentences = sentences[:_MOST_SERIES_NAMED]
    awaiting = sum(series.awaiting for series in changes.series.values())
    if awaiting:
        periods = (
            "1 period of the previous forecast is"
            if awaiting == 1
            else f"{awaiting:,} periods of the previous forecast are"
        )
        sentences.append(f"{periods} not scored, as the reports are not all in.")
    return sentences

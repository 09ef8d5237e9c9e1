"""What changed since the previous fit, in plain sentences."""

from __future__ import annotations

from collections.abc import Callable

from estimation.number_text import exact, figure, percentage, with_interval
from estimation.report.text.wording import joined
from estimation.results.summaries.changes import (
    Changes,
    Figure,
    ForecastOutlook,
    ForecastScore,
    ReproductionShift,
    SeriesChanges,
)
from estimation.results.summaries.fit import FitSummary
from simulators.language.strata.names import array_of, total_name
from simulators.language.strata.totals import in_brief

_MOST_SERIES_NAMED = 3


def change_sentences(summary: FitSummary) -> list[str]:
    changes = summary.changes
    if changes is None:
        return []
    sentences = [_data_sentence(changes)]
    if changes.reproduction is not None:
        sentences.append(_reproduction_sentence(changes.reproduction))
    sentences += _forecast_sentences(summary, changes)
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
    parts = []
    if changes.end != changes.previous_end:
        parts.append(f"The data ended at {changes.previous_end}, and now end at {changes.end}.")
    elif changes.series or not changes.records:  # lengths of stay have no end
        parts.append(f"The data still end at {changes.end}.")
    if changes.series:
        parts.append(
            _rows_sentence([each for name, each in changes.series.items() if name != total_name(array_of(name))])
        )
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


def _forecast_sentences(summary: FitSummary, changes: Changes) -> list[str]:
    sentences = []
    for name in in_brief(changes.series):
        series, check = changes.series[name], summary.checks.get(name)
        subject = f"The previous forecast of {name if check is None else check.description}"
        show = percentage if check is not None and check.unit == "share" else _number
        if series.score is not None:
            sentence = f"{subject} {_record(series.score, show)}"
            if series.awaiting is not None:
                sentence += f" It is not yet scored {_outlook(series.awaiting, show)}"
            sentences.append(sentence)
        elif series.awaiting is not None:
            sentences.append(f"{subject} is not yet scored {_outlook(series.awaiting, show)}")
    return sentences[:_MOST_SERIES_NAMED]


def _record(score: ForecastScore, show: Callable[[float], str]) -> str:
    observed, predicted = show(score.observed), show(score.predicted)
    if score.periods == 1:
        return f"was {predicted}, and {observed} came, {'inside' if score.inside_95 else 'outside'} its 95% interval."
    return (
        f"held {score.inside_95:,} of {score.periods:,} values in its 95% interval. They averaged {observed}, where it "
        f"had {predicted}."
    )


def _outlook(outlook: ForecastOutlook, show: Callable[[float], str]) -> str:
    text = f"for {outlook.periods:,} period{'' if outlook.periods == 1 else 's'} whose reports are not all in."
    if outlook.on_course_for is not None and outlook.predicted is not None:
        text += (
            f" Going by the {outlook.mostly_in:,} with half or more in, a period is on course for "
            f"{show(outlook.on_course_for)}, where it had {show(outlook.predicted)}."
        )
    if outlook.already_above:
        text += f" In {outlook.already_above:,}, the count so far has already passed its 95% interval."
    return text


def _number(value: float) -> str:
    return exact(value) if value == round(value) and abs(value) < 1000 else figure(value)

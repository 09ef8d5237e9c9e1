"""Which process was fitted and how, and what chance does to the intervals and the outbreak, in plain sentences."""

from __future__ import annotations

from collections.abc import Sequence

from estimation.inference.thresholds import WIDER_BY_HALF
from estimation.number_text import chance, span
from estimation.report.text.wording import BASELINE, described, joined
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.process import CorrectionSummary, ProcessSummary

_HARDLY_WIDER = 1.05

_AS_ODE = (
    "The model was fitted as differential equations (an ODE). They leave out chance in the events themselves, such as "
    "who infects whom and when, and put all scatter down to noise in the data."
)
_AS_CHAIN = (
    "The model was fitted as a Markov chain, in which each event happens by chance. The intervals allow for that "
    "chance, as well as for noise in the data."
)
_MOMENT_FILTER = "the moment filter, an approximation that follows the mean and the spread of the model's states"


def process_sentences(summary: FitSummary) -> list[str]:
    """Say what was fitted, by which filters, and how much chance widens the intervals."""
    process = summary.process
    if not summary.has_path:
        if summary.is_stochastic:
            return ["The records were fitted by the Markov chain's own likelihood, so no filter was needed."]
        return []
    if process is None:
        return [_AS_ODE, "These results are from an earlier release, which did not check how much that matters."]
    sentences = [_AS_CHAIN if process.is_stochastic else _AS_ODE]
    if process.step is not None:
        length = _rounded_span(process.step, summary.model.time_unit)
        sentences.append(f"The chain moves in binomial steps, each {_with_article(length)} long.")
    if process.filter is not None:
        sentences += _filters(summary, process)
    if process.filtered_rates:
        sentences.append(
            "A smoother works back through all the data, so each value rests on later points too. It gives the course "
            f"over time of {described(summary.model, process.filtered_rates)}."
        )
    return sentences + _width(summary, process)


def _filters(summary: FitSummary, process: ProcessSummary) -> list[str]:
    if not summary.mle.parameters:
        return [f"Nothing was estimated. The log-likelihood is by {_MOMENT_FILTER}."]
    if not process.is_stochastic:
        return [f"Rates that drift at random were followed by {_MOMENT_FILTER}."]
    if summary.posterior is None:
        return [
            f"The best fit and its intervals are those of {_MOMENT_FILTER}. It is rough where few are counted, and "
            "only a posterior is checked against the chain itself."
        ]
    if process.correction is None:
        return [
            f"As the study asks, the posterior was drawn under {_MOMENT_FILTER}, and was not checked against the chain "
            "itself. It is rough where few are counted."
        ]
    return [f"The posterior was first drawn under {_MOMENT_FILTER}.", _correction(process.correction)]


def _correction(correction: CorrectionSummary) -> str:
    simulations = "leaps of many events" if correction.scheme == "leaps" else "the chain itself"
    if correction.particles is None:
        particle_filter = "a particle filter"
    else:
        particle_filter = f"a particle filter ({correction.particles:,} particles, which simulate {simulations})"
    if correction.method == "reweighted":
        return f"Its draws were then reweighted by {particle_filter}, which corrects that approximation."
    if correction.has_new_draws:
        return (
            "Reweighting those draws was not enough to correct that approximation, so they were drawn afresh by "
            f"{correction.method}, with {particle_filter}."
        )
    if correction.method == "failed":
        return f"The attempt to correct it with {particle_filter} failed, so the results rest on that approximation."
    if correction.largest_shift is None:
        return "That was enough: the numbers in the model are large throughout, and the approximation is then close."
    shift = f"by more than about {max(correction.largest_shift, 0.1):.1f} of its standard deviation"
    if correction.particles is None:
        return (
            f"That was enough: most counts are large, and the small ones, where it is rough, move no estimate {shift}."
        )
    return (
        f"That was enough: a check of some draws with {particle_filter} found that a correction would move no estimate "
        f"{shift}."
    )


def _width(summary: FitSummary, process: ProcessSummary) -> list[str]:
    ratio = process.width_ratio
    if ratio is None or process.widest is None:
        if process.width_note:
            return [f"There is no figure for how much chance widens the intervals. {process.width_note}"]
        if summary.study.estimated:
            return []
        return ["No parameter of the model is estimated, so there is no interval for chance to widen."]
    if process.moved is not None:
        moved = described(summary.model, [process.moved.partition("[")[0]])
        return [f"Chance in the events matters here: with it, the estimate of {moved} would lie outside its interval."]
    if ratio < 1 / WIDER_BY_HALF:
        return ["The intervals are narrower with chance in the events than without it, so the two fits are not alike."]
    if ratio < _HARDLY_WIDER:
        return ["Chance in the events hardly widens any parameter's interval."]
    interval = f"the interval of {described(summary.model, [process.widest.partition('[')[0]])}"
    if process.is_stochastic:
        return [f"Chance widens {interval} most: it is about {ratio:.1f} times as wide as an ODE would make it."]
    if ratio >= WIDER_BY_HALF:
        return [f"Chance in the events matters here: with it, {interval} would be about {ratio:.1f} times as wide."]
    return [f"Chance would widen no parameter's interval by half: at most, {interval} by {ratio - 1:.0%}."]


def interval_note(summary: FitSummary) -> str:
    """Say what the findings' intervals hold and leave out."""
    if not summary.has_path:
        return "These leave out any error in the model's form and in the assumed values."
    if summary.is_stochastic:
        return "These allow for chance in the events, but not for any error in the model's form or the assumed values."
    return "These leave out chance in the events themselves, and any error in the model's form or the assumed values."


def extinction_sentences(
    chance_over: float | None,
    chance_dies_out: float | None,
    *,
    horizon: float | None,
    unit: str,
    imports: Sequence[str],
    draws: int = 1000,
    condition: str = BASELINE,
) -> list[str]:
    """Give the chances that nobody is infected at the end of the data and ``horizon`` later, if ``condition`` holds.

    Where the transitions named in ``imports`` can start it again, that is not the end of the outbreak.
    """
    if chance_over is None:
        return []
    now = chance(chance_over, draws)
    if imports:
        sentences = [f"The chance that nobody was infected at the end of the data is {now}."]
    else:
        sentences = [f"The chance that the outbreak was already over at the end of the data is {now}."]
    if chance_dies_out is not None and horizon is not None:
        length, later = _with_article(_rounded_span(horizon, unit)), chance(chance_dies_out, draws)
        event = f"nobody is infected {length} later" if imports else f"it has died out {length} later"
        sentences.append(f"If {condition}, the chance that {event} is {later}.")
    if imports:
        sentences.append(
            f"That would not end the outbreak, as the model can start it again, through {joined(imports)}."
        )
    else:
        sentences.append("This counts unreported infections too, and assumes that none come from outside.")
    return [" ".join(sentences)]


def overview_note(process: ProcessSummary | None) -> str:
    """A few words for one of many regions."""
    if process is None:
        return ""
    parts = []
    if process.filter is not None:
        parts.append(f"Fitted by the {filter_name(process.filter)}.")
    if process.width_ratio is not None:
        verb = "makes" if process.is_stochastic else "would make"
        parts.append(f"Chance {verb} an interval up to {process.width_ratio:.1f} times as wide.")
    return " ".join(parts)


def filter_name(key: str) -> str:
    return "particle filter" if key == "particles" else "moment filter"


def _rounded_span(length: float, unit: str) -> str:
    return span(float(f"{length:.3g}"), unit)


def _with_article(length: str) -> str:
    """Turn "week" into "one week"."""
    return length if length[0].isdigit() else f"one {length}"

"""Sentences on the form of a stay and on a prognosis."""

from __future__ import annotations

from estimation.number_text import exact, percentage_with_interval, with_interval
from estimation.report.text.wording import joined
from estimation.results.summaries.clinical import PrognosisSummary, StageFit, StageLinesSummary, StayFormsSummary
from estimation.results.summaries.fit import FitSummary
from estimation.toml_text import toml_entry


def best_form(comparison: StayFormsSummary) -> str:
    best = next(form for form in comparison.forms if form.best)
    if best.stages == 1:
        return "No form with stages does better by AIC. Look for groups with different rates, or a change over time."
    return (
        f"The best by AIC is {best.form}, with {best.stages} stages. Its curves are within "
        f"{100 * comparison.largest_gap:.1f} percentage points of the observed ones."
    )


def pasting_steps(lines: StageLinesSummary) -> list[tuple[str, tuple[str, ...]]]:
    """Return each instruction with its lines."""
    steps = [
        (f"To give the model these stages, save this as {lines.model_file}, beside the study:", lines.model_lines),
        ("In the study, put this in the place of its model:", (toml_entry("model", lines.model_file),)),
        ("Add this under the study's [parameters]:", lines.parameter_lines),
    ]
    return [(instruction, pasted) for instruction, pasted in steps if pasted]


def stage_verdict(check: StageFit) -> str:
    gap = f"{100 * check.largest_gap:.1f} percentage points"
    return f"the model's stages follow the stays to within {gap}" if check.fits else f"its stages miss by {gap}"


def stay_sentences(summary: FitSummary) -> list[str]:
    """Stays with stages have no counted rates to tell of, so their mean and their outcomes stand in for those."""
    sentences, unit = [], summary.model.time_unit
    for name, prognosis in (summary.prognosis or {}).items():
        stay = prognosis.mean_stays[0]
        if name not in (summary.stage_checks or {}) or stay.estimate is None:
            continue
        subject = f"A stay in {stay.state}" if stay.group == "all" else f"For {stay.group}, a stay in {stay.state}"
        outcomes = [
            f"{percentage_with_interval(chance.estimate, chance.lower, chance.upper)} had {chance.state}"
            for chance in prognosis.chances
            if (chance.group, chance.after) == (stay.group, prognosis.times[-1])
            and chance.state.startswith("left by ")
            and None not in (chance.estimate, chance.lower, chance.upper)
        ]
        sentence = f"{subject} lasted {with_interval(stay.estimate, stay.lower, stay.upper)} {unit}s on average."
        if outcomes:
            sentence += f" Within {exact(prognosis.times[-1])} {unit}s, {joined(outcomes)}."
        sentences.append(sentence)
    return sentences


def prognosis_notes(prognosis: PrognosisSummary) -> list[str]:
    if all(reading.lower is None for reading in prognosis.chances):
        return list(prognosis.notes)
    return [*prognosis.notes, f"Ranges are 95% intervals, from the {prognosis.method}."]

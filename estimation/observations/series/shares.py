"""A measure as a share of a whole count, which binomial and exact noise need."""

from __future__ import annotations

import sympy as sp

from estimation.observations.kinds import ReadingContext
from estimation.observations.noise import NoiseFamily
from simulators.language.expressions import TIME, Formula, evaluate, names_in
from simulators.language.model import Model
from simulators.language.sections import Section


def check_whole_counts(section: Section, noise: NoiseFamily, measures: Formula, context: ReadingContext) -> None:
    """Complain unless the series is one that ``noise``, which sees whole individuals, can give."""
    parameters, setting = context.parameters, f'noise = "{noise.name}"'
    if not context.is_stochastic:
        cause = f"{setting} counts the individuals of a Markov chain, and the ODE has none."
        section.complain("noise", cause, 'Set process = "stochastic" at the top, or noise = "poisson".')
    for key in ("delay", "weekday"):
        if section.data.get(key):
            cause = f"{setting} sees each individual in its own period, so it cannot have a {key}."
            section.complain(key, cause, 'Remove this key, or set noise = "poisson".')
    share = share_of_count(measures, parameters.model)
    if share is None:
        cause = f"{setting} needs one share times a sum of states or transitions, which {measures.text} is not."
        section.complain("measures", cause, 'Write it as in "reported * infection", or choose another noise.')
        return
    is_known = names_in(share).isdisjoint({*parameters.priors, *parameters.varying, TIME.name})
    value = float(evaluate(share, {**parameters.model.inputs, TIME.name: 0.0}))
    if mismatch := noise.why_not_share(value, is_known):
        section.complain("measures", f"{measures.text} does not suit {setting}: {mismatch}", "Correct one of them.")


def share_of_count(measures: Formula, model: Model) -> sp.Expr | None:
    """Return the share, if ``measures`` is one that depends on no state, times a sum of states or transitions."""
    counts = [sp.Symbol(name) for name in (*model.states, *model.transitions_in(measures))]
    expr = model.expand(measures.expr)
    slopes = {sp.diff(expr, count) for count in counts if expr.has(count)}
    remainder = expr.xreplace(dict.fromkeys(counts, sp.S.Zero))
    if len(slopes) == 1 and remainder.is_zero and not next(iter(slopes)).has(*counts):
        return slopes.pop()
    share, whole = sp.factor_terms(expr).as_independent(*counts, as_Add=False)
    return share if _is_whole(whole, counts, model) else None


def _is_whole(expr: sp.Expr, counts: list[sp.Symbol], model: Model) -> bool:
    """Whether it is a whole number less some counts, or the like, as N − S is."""
    if not expr.has(*counts):
        return False
    for term in sp.Add.make_args(expr):
        factor, name = term.as_coeff_Mul()
        is_whole_input = name.is_Symbol and float(model.constants.get(name.name, 0.5)).is_integer()
        if not (float(factor).is_integer() and (name == 1 or name in counts or is_whole_input)):
            return False
    return True

import math
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import comb

from estimation.observations.term_signatures import TERM
from estimation.observations.terms import LikelihoodTerm
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.tables import BoundFunction, reader


class SurveyTerm(LikelihoodTerm):
    def __init__(self, model, chance, positive, tested):
        self.outputs = [model.expand(sp.Symbol(chance))]
        self.positive, self.tested = positive, tested

    def compile(self, placement):
        positive, negative = self.positive.sum(), (self.tested - self.positive).sum()
        constant = np.log(comb(self.tested, self.positive)).sum()
        table = SurveyTable(placement.ivp, placement.first_output, positive, negative, constant)
        return BoundFunction(c_function(survey_term, TERM), table)

    def why_not_simulated(self):
        return "surveys are not simulated."

    def simulated(self, inputs, means, settings, rng):
        raise NotImplementedError(self.why_not_simulated())


class SurveyTable(NamedTuple):
    ivp: InitialValueProblem
    output: int
    positive: float
    negative: float
    constant: float


_read_table = reader(SurveyTable)


def survey_term(address, values, values_bar, means, log_densities):
    """constant + positive·log(p) + negative·log(1 − p)"""
    table = _read_table(address)
    functions, states = table.ivp.functions, np.zeros(table.ivp.n_states)
    chance, chance_bar = np.zeros(1), np.zeros(1)
    call_forward(functions[OUTPUT], table.output, 0.0, states, values, chance)
    if not 0.0 < chance[0] < 1.0:
        return -math.inf
    chance_bar[0] = table.positive / chance[0] - table.negative / (1 - chance[0])
    call_pullback(functions[OUTPUT_PULLBACK], table.output, 0.0, states, values, chance_bar, states, values_bar)
    return table.constant + table.positive * math.log(chance[0]) + table.negative * math.log(1 - chance[0])

"""The process whose likelihood and gradient a study's estimators climb and sample."""

from __future__ import annotations

from estimation.inference.processes.moments.log_scale_filter import LogScaleFilter, suits_log_scale
from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.inference.processes.ode import OdeProcess
from estimation.inference.processes.process import PlacedTerms, SmoothProcess
from estimation.inference.unknowns import Unknowns


def process_of(unknowns: Unknowns, terms: PlacedTerms) -> SmoothProcess:
    if not unknowns.study.is_filtered:
        return OdeProcess(unknowns, terms)
    if suits_log_scale(unknowns, terms):
        return LogScaleFilter(unknowns, terms)
    return MomentFilter(unknowns, terms)

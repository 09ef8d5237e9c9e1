"""The former names of :mod:`simulators.control.markov_evaluation`."""

from simulators.control.markov_evaluation import affordable_method
from simulators.control.markov_evaluation import evaluate_on_markov_chain as play_at_random

__all__ = ["affordable_method", "play_at_random"]

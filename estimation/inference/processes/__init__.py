"""How the model's states come about from its parameters."""

from __future__ import annotations

from estimation.inference.processes.ode import OdeProcess
from estimation.inference.processes.process import Process
from estimation.inference.unknowns import Unknowns


def process_of(unknowns: Unknowns) -> Process:
    """Return the process that the unknowns' study is fitted under."""
    return OdeProcess(unknowns)

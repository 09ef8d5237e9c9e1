"""What the direct method takes IPOPT's statuses to mean."""

import re
import signal
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from simulators.control.direct import _IPOPT, _solve


def valley(size=2, **options):
    """Rosenbrock's function, which is least where every unknown is 1."""
    x = ca.SX.sym("x", size)
    height = ca.sumsqr(1 - x[:-1]) + 100 * ca.sumsqr(x[1:] - x[:-1] ** 2)
    return ca.nlpsol("valley", "ipopt", {"x": x, "f": height}, {"ipopt": _IPOPT | options, "print_time": False})


def test_of_all_its_statuses_only_two_mean_an_optimum():
    header = next(Path(ca.__file__).parent.rglob("IpReturnCodes_inc.h")).read_text(encoding="utf-8")
    statuses = re.findall(r"(\w+) += -?\d", header.partition("enum ApplicationReturnStatus")[2].partition("}")[0])

    class Solver(SimpleNamespace):
        def __call__(self):
            return {"x": 0.0}

    statuses.remove("NonIpopt_Exception_Thrown")  # a Ctrl-C
    failures = {status: _solve(Solver(stats={"return_status": status}.copy))[1] for status in statuses}
    solved = [status for status, failure in failures.items() if not failure]
    assert len(statuses) > 15 and solved == ["Solve_Succeeded", "Solved_To_Acceptable_Level"]


def test_a_point_on_a_steep_slope_is_never_acceptable():
    """By IPOPT's own tolerances, the first step from here would be."""
    point, failure = _solve(valley(acceptable_tol=10, acceptable_iter=1, max_iter=1), x0=np.array([-1.2, 1]))
    assert float(point[0]) < 0 and "Maximum_Iterations_Exceeded" in failure


def test_a_file_of_options_in_the_current_folder_is_ignored(write, capfd):
    write("ipopt.opt", "tol 100\nobj_scaling_factor -1\n")
    point, failure = _solve(valley(), x0=np.array([-1.2, 1]))
    assert not failure and np.allclose(point.full(), 1) and not capfd.readouterr().out


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
def test_ctrl_c_is_passed_on_as_itself():
    solver = valley(1000)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            _solve(solver, x0=np.full(1000, -1.2))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)

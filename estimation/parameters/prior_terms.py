"""The C signature of a term of the log prior."""

from numba import types

_REALS = types.CPointer(types.float64)

# (table, x, theta, x_bar, theta_bar) -> the log-density, with every constant. x is on the unbounded scale, and theta on
# the natural one. It adds its gradient to whichever of the last two is for the scale that it reads.
PRIOR_TERM = types.float64(types.int64, *[_REALS] * 4)

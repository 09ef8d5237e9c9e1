"""The C signature of a term of the log prior."""

from simulators.compiler.types import INTEGER, REAL, REALS, Signature

# (table, x, theta, x_bar, theta_bar) -> the log-density, with every constant. x is on the unbounded scale, and theta on
# the natural one. It adds its gradient to whichever of the last two is for the scale that it reads.
PRIOR_TERM = Signature(REAL, (INTEGER, *[REALS] * 4))

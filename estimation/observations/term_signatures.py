"""The C signatures of a likelihood's compiled parts. A name that ends in ``_bar`` is a gradient, which is added to."""

from simulators.compiler.types import INTEGER, REAL, REALS, Signature

# (table, values, values_bar, means, log_densities) -> the term. The last two have an entry for each observed row.
TERM = Signature(REAL, (INTEGER, *[REALS] * 4))
# The same, and then (path, path_bar), which are [time of the grid, state or counter].
PATH_TERM = Signature(REAL, (INTEGER, *[REALS] * 6))

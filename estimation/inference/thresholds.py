"""What a posterior must meet to count as converged, and its intervals to count as wide enough."""

MOST_R_HAT = 1.01
LEAST_ESS = 400
DIVERGENT_SHARE = 0.005
MOST_SOLVER_ERROR = 0.05  # in the log-likelihood, as a range over the draws: it reweights none by more than 5%
WIDER_BY_HALF = 1.5  # a width ratio from which the ODE's intervals are too narrow

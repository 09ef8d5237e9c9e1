"""ODE solvers and their adjoints."""

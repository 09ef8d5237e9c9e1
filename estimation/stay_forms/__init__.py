"""Stays that are not exponential: Erlang and Coxian forms, compared by AIC, and the lines that put one in a model."""

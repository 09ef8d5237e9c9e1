"""Paths of the Markov chain: Gillespie's direct method, and tau-leaping."""

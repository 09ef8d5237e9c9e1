"""The particle filter, on the Markov chain itself."""

"""Event logs: fully observed paths of the Markov chain."""

"""What stays and visits share: one person's Markov chain, hazard ratios, and the forward algorithm."""

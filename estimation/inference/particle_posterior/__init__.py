"""From the posterior under the moment filter to that under the Markov chain itself."""

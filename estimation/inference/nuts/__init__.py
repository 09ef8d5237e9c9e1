"""Sampling the posterior with the No-U-Turn Sampler."""

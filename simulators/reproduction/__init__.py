"""Reproduction numbers and growth rates by the next-generation matrix (van den Driessche and Watmough 2002)."""

from simulators.reproduction.next_generation import NextGeneration

__all__ = ["NextGeneration"]

"""Visits: each person's state, seen now and then."""

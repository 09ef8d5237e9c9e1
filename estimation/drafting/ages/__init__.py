"""Drafting a study by age: it is drafted for all ages together, and then given its groups."""

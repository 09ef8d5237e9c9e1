"""A made-up kind of data on the path, for the tests: a Poisson count of one state, at a few times."""

"""The log-density on an unbounded scale, and the search for its modes."""

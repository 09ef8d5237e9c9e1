"""Stage 1: the columns of a table become times and periods. `simulators.reading` makes the table."""

"""A large model's functions as loops and matrix products, whose source does not grow with the number of its groups."""

"""A model's [outcomes] in each draw, and the arithmetic of cost-effectiveness."""

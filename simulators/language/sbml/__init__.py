"""SBML, the Systems Biology Markup Language: reading it as a model's tables, and writing a model in it."""

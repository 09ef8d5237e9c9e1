"""The study file: a model, what is unknown about it, and where its data are."""

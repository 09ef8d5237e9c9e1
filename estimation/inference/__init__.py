"""The one log-density, and the estimators that work on it."""

"""The types of ``summary.json``: a module for each kind of results, and for each part that they share."""

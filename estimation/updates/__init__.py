"""A fit beside the one before it: what it can start from, and what changed."""

"""The forward–backward sweep."""

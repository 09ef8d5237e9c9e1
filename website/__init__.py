"""The manual as a site that can be searched. ``make docs`` builds it."""

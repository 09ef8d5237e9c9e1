"""Series: levels, or counts per period."""

"""Rates from individual records: events over exposure."""

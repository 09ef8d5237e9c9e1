"""The command line under its first name. It lives in :mod:`epicalib.cli`."""

from epicalib.cli import app, main

__all__ = ["app", "main"]

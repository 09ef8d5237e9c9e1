"""The one name to import, and the command line."""

"""Named changes and rules, played on the same draws and compared."""

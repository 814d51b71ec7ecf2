"""Studies of error, coverage, level and power."""

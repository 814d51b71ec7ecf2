"""From a user's columns and arguments to checked rows."""

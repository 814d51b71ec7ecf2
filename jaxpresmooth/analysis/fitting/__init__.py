"""From checked rows to a curve and its limits, by calling the pure layer."""

"""From checked `Observations` to a `Curve` and its limits, by calling the pure packages."""

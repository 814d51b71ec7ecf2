"""The default method, `bandwidth="auto"`: a smooth model of the hazard, and curves built on it."""

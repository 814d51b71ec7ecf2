"""The default method, `bandwidth="auto"`: a smooth hazard model, and the curves that rest on it."""

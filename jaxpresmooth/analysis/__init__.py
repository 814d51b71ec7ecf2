"""The data-frame layer: entry points that run as ordinary Python, outside `jit` (the "host")."""

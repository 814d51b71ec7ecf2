"""The host side: the entry points, over input, fitting, plots and results."""

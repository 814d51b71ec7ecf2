"""The host side: input checks, results, printing and plots."""

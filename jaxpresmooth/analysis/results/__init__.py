"""The objects that the entry points return, with their tables and text."""

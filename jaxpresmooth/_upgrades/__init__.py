"""Opening pickles of earlier formats."""

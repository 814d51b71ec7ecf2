"""Four rows whose curve is known, to be passed as columns of every kind."""

import datetime as dt

import pytest

TIME, EVENT = [2, 5, 9, 11], [1, 0, 1, 0]
# Kaplan-Meier's estimate at each time.
SURVIVAL = [0.75, 0.75, 0.375, 0.375]
DAY = dt.timedelta(days=1)


def each_column(**named):
    """Run a test for each named value, which it gets as `column`."""
    return pytest.mark.parametrize("column", named.values(), ids=named.keys())

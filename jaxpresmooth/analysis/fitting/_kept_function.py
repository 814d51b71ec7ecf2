"""A user's presmoother inside a result, which may outlive the function or be stored without it."""

from __future__ import annotations

import contextlib
import dataclasses
import pickle

from jaxpresmooth import core
from jaxpresmooth._storage import Reduced, stored_as
from jaxpresmooth._version import SOFTWARE
from jaxpresmooth._warnings import warn
from jaxpresmooth.core._own_presmoother import (
    DUMMY_SAMPLE,
    SampleFunction,
    check_weights,
    fingerprint,
    fixed_trace_settings,
    function_name,
)


@dataclasses.dataclass(frozen=True, eq=False)
class KeptFunction:
    """A user's presmoother that refuses to run if it has changed since the fit.

    Standard errors are computed later than estimates. By then a loop may have changed a variable
    that a lambda reads, or a stored fit's function may have been edited or be missing.
    """

    function: SampleFunction | None  # None if it could not be stored or found
    name: str
    digest: str | None  # a hash of the function's trace; None skips the check for changes

    def __call__(self, sample: core.Sample) -> core.Sample:
        if self.function is None or self.digest not in (None, _digest(self.function)):
            fate = (
                "was not stored, or cannot be imported" if self.function is None else "has changed"
            )
            raise ValueError(
                f"This fit's presmoother {self.name} {fate}. Its estimates stand, but errors and "
                "limits need the function as it was: fit again. Bind a loop's variable with "
                "functools.partial, and define a function that is to be stored in a module."
            )
        return self.function(sample)

    def __reduce__(self) -> Reduced:
        # The function gets a pickle of its own, so that the result opens even if it cannot.
        pickled = None
        try:
            pickled = pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            warn(
                f"The presmoother {self.name} cannot be pickled. The stored result keeps its "
                "estimates, but will give no further errors or limits. For those, define the "
                "function at the top level of a module."
            )
        return _store(pickled=pickled, name=self.name, digest=self.digest, software=SOFTWARE)

    def __deepcopy__(self, memo: object) -> KeptFunction:
        return self


def keep(function: SampleFunction) -> KeptFunction:
    """`function` as a `KeptFunction`. Raises if it certainly ignores the sample's weights."""
    with fixed_trace_settings():
        check_weights(function, DUMMY_SAMPLE, may_refuse=True)
    return KeptFunction(function, function_name(function), _digest(function))


def _digest(function: SampleFunction) -> str | None:
    """A hash of a presmoother's trace. The lambda makes its parameters part of the trace."""
    return fingerprint(lambda rows: function(rows))


def _restored(pickled: bytes | None, name: str, digest: str | None, software: str) -> KeptFunction:
    function = None
    with contextlib.suppress(ImportError, AttributeError):  # not importable in this process
        function = pickled and pickle.loads(pickled)
    # Other library versions may trace the function differently, so their digest is dropped.
    return KeptFunction(function or None, name, digest if software == SOFTWARE else None)


_store = stored_as("KeptFunction", _restored)

"""The classical, published and default methods, behind one interface."""

# Importing `_kernel` registers `core.Estimator` with `fit`.
from jaxpresmooth._methods import _kernel  # noqa: F401

"""What can be said about an estimate's error and shape, as pure functions."""

from jaxpresmooth.inference._asymptotics import asymptotic_error
from jaxpresmooth.inference._sizer import SizerMap, sizer

__all__ = ["SizerMap", "asymptotic_error", "sizer"]

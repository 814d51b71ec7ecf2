"""The default method, `bandwidth="auto"`: a smooth hazard model, and the curves that rest on it."""

from jaxpresmooth._default._auto import Automatic, auto
from jaxpresmooth._default._model_average import undersmoothed_model

__all__ = ["Automatic", "auto", "undersmoothed_model"]

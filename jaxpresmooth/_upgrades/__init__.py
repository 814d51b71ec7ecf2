"""Opening pickles of earlier formats."""

from jaxpresmooth._upgrades._conversions import install_upgrades

__all__ = ["install_upgrades"]

"""The names of the forward models."""

from bayesqns.errors import unknown

METHODS = ("auto", "exact", "cumulant2", "dyson2", "cumulant3", "dyson3", "cumulant4", "dyson4")


def check_method(method: str) -> None:
    """Refuse a name that is none of them."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)

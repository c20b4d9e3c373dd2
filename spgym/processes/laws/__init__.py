"""One-dimensional laws. Their parameters are arrays of one shape, usually periods × series."""

from .base import EDGE, Law, inside, ratio, special
from .continuous import BetaLaw, LogNormalLaw, NormalLaw, TruncatedNormalLaw, UniformLaw, floored_normal
from .discrete import FiniteLaw, NegativeBinomialLaw, PoissonLaw, finite_law

__all__ = [
    "EDGE",
    "BetaLaw",
    "FiniteLaw",
    "Law",
    "LogNormalLaw",
    "NegativeBinomialLaw",
    "NormalLaw",
    "PoissonLaw",
    "TruncatedNormalLaw",
    "UniformLaw",
    "finite_law",
    "floored_normal",
    "inside",
    "ratio",
    "special",
]

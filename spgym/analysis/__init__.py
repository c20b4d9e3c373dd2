"""What uncertainty costs, and how far a solution from a sample can be trusted."""

from .gap import optimality_gap
from .information import value_of_information
from .prediction import prediction_error
from .result import Analysis
from .sample_size import stability

__all__ = ["Analysis", "optimality_gap", "prediction_error", "stability", "value_of_information"]

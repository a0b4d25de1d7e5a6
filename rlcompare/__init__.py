"""Sequential comparison of RL agents. The names in `__all__` are the whole public Python interface."""

from rlcompare.analysis.notebook import compare, read_scores
from rlcompare.controllers.adastop import AdaStop
from rlcompare.controllers.family import fdr
from rlcompare.controllers.fixed import Fixed
from rlcompare.controllers.pac import PAC
from rlcompare.controllers.result import Pair, Result, Trial, Verdict
from rlcompare.controllers.safety import SafetyBudget
from rlcompare.errors import InputError
from rlcompare.training.run import Run

__version__ = "0.1.0"
__all__ = [
    "PAC",
    "AdaStop",
    "Fixed",
    "InputError",
    "Pair",
    "Result",
    "Run",
    "SafetyBudget",
    "Trial",
    "Verdict",
    "compare",
    "fdr",
    "read_scores",
]

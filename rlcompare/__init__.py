"""Sequential comparison of RL agents. The names in `__all__` are the whole public Python interface."""

from rlcompare.controllers.adastop import AdaStop
from rlcompare.controllers.fixed import Fixed
from rlcompare.controllers.result import Pair, Result, Trial, Verdict
from rlcompare.errors import InputError
from rlcompare.training.run import Run

__version__ = "0.1.0"
__all__ = ["AdaStop", "Fixed", "InputError", "Pair", "Result", "Run", "Trial", "Verdict"]

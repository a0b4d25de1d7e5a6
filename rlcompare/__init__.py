"""Sequential comparison of RL agents. The names in `__all__` are the whole public Python interface.

Each is imported when it is first used, so that a command or a worker loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rlcompare.version import VERSION as __version__  # noqa: F401

if TYPE_CHECKING:
    from rlcompare.agents.observing import make_env
    from rlcompare.agents.run import Run
    from rlcompare.api.existing_scores import compare, fdr, read_scores
    from rlcompare.api.running import run
    from rlcompare.api.study import Study, load
    from rlcompare.controllers.adastop import AdaStop
    from rlcompare.controllers.base import Controller
    from rlcompare.controllers.fixed import Fixed
    from rlcompare.controllers.pac import PAC
    from rlcompare.controllers.paired import Paired
    from rlcompare.controllers.result import DecisionPath, Pair, Result, Trial, Verdict
    from rlcompare.controllers.safety import SafetyBudget
    from rlcompare.controllers.search import Search
    from rlcompare.controllers.statement import Statement
    from rlcompare.controllers.suite import Suite
    from rlcompare.errors import InputError, RequirementNotMet, StudyHalted

__all__ = [
    "PAC",
    "AdaStop",
    "Controller",
    "DecisionPath",
    "Fixed",
    "InputError",
    "Pair",
    "Paired",
    "RequirementNotMet",
    "Result",
    "Run",
    "SafetyBudget",
    "Search",
    "Statement",
    "Study",
    "StudyHalted",
    "Suite",
    "Trial",
    "Verdict",
    "compare",
    "fdr",
    "load",
    "make_env",
    "read_scores",
    "run",
]
_HOMES = {
    "controllers.adastop": ["AdaStop"],
    "controllers.base": ["Controller"],
    "controllers.fixed": ["Fixed"],
    "controllers.pac": ["PAC"],
    "controllers.paired": ["Paired"],
    "controllers.result": ["DecisionPath", "Pair", "Result", "Trial", "Verdict"],
    "controllers.safety": ["SafetyBudget"],
    "controllers.search": ["Search"],
    "controllers.statement": ["Statement"],
    "controllers.suite": ["Suite"],
    "errors": ["InputError", "RequirementNotMet", "StudyHalted"],
    "api.running": ["run"],
    "api.study": ["Study", "load"],
    "api.existing_scores": ["compare", "fdr", "read_scores"],
    "agents.observing": ["make_env"],
    "agents.run": ["Run"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rlcompare.{module}"), name)
    raise AttributeError(f"module 'rlcompare' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

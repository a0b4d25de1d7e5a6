"""Controllers by the names that configs use."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rlcompare.controllers.adastop import AdaStop
from rlcompare.controllers.base import Controller
from rlcompare.controllers.family import fdr
from rlcompare.controllers.fixed import Fixed
from rlcompare.controllers.pac import PAC
from rlcompare.controllers.paper import PaperAdaStop
from rlcompare.controllers.safety import SafetyBudget
from rlcompare.errors import InputError, one_of, only_keys

CONTROLLERS: dict[str, type[Controller]] = {
    kind.name: kind for kind in (AdaStop, PaperAdaStop, Fixed, PAC, SafetyBudget)
}


def complete(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config` with every default written out, so that a stored design outlives a change of defaults."""
    name = one_of("controller", config.get("name"), [*CONTROLLERS, "fdr"])
    parameters = inspect.signature(CONTROLLERS.get(name, fdr)).parameters
    defaults = {key: p.default for key, p in parameters.items() if key not in ("agents", "scores", "seed", "intervals")}
    given = {key: value for key, value in config.items() if key != "name" and value is not None}
    only_keys(f"controller={name}", given, defaults)
    if missing := [key for key, value in (defaults | given).items() if value is inspect.Parameter.empty]:
        raise InputError(f"controller={name} needs {' and '.join(f'controller.{key}=VALUE' for key in missing)}.")
    return {"name": name} | defaults | given


def build(config: Mapping[str, Any], agents: Iterable[str], seed: int) -> Controller:
    settings = complete(config)
    if settings["name"] == "fdr":
        raise InputError(
            "controller=fdr judges a finished benchmark, and trains nothing. Train with controller=fixed, "
            "then run: rlcompare analyze FOLDER... controller=fdr"
        )
    return CONTROLLERS[settings.pop("name")](agents, seed=seed, **settings)


def replay(controller: Controller, scores: Mapping[str, Sequence[float]]) -> Controller:
    """Tell the controller the scores that it asks for, as far as they exist."""
    while known := [trial for trial in controller.ask() if trial.index < len(scores[trial.agent])]:
        for trial in known:
            controller.tell(trial, scores[trial.agent][trial.index])
    return controller

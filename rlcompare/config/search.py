"""Read the `search` keys, which give a budget and each agent's search space. A space is the user's own or a preset."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, IntervalSweep, Override, RangeSweep
from hydra.errors import HydraException

from rlcompare.agents.registry import TRAINERS
from rlcompare.config.overrides import CONFIGS
from rlcompare.config.unknown_keys import ALONE, SEARCH_KEYS
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Space, is_a_range
from rlcompare.controllers.tuner import checked_budget
from rlcompare.errors import InputError, flag, number, one_of, only_keys, suggestion
from rlcompare.spec.design import BOOKKEEPING, Agent, Design
from rlcompare.spec.encoding import plain, with_numbers
from rlcompare.spec.search import SearchRequest, present_values

DEFAULT_CUT = 0.2
MOST_STEPS_OF_A_RANGE = 10_000
SWEEP = re.compile(r"\s*(choice|interval|range|tag|int|float|sort|shuffle)\s*\(")
# These keys cannot be searched. They say what an agent is, or are resolved before a search's settings are applied.
FIXED = (*(key for key in TRAINERS if key != "recorded"), *BOOKKEEPING)
FIXED_IF_BUILT_IN = ("engine", "tuning", "zoo", "wrappers")


def is_alone(config: Mapping[str, Any]) -> bool:
    """Tell whether the config is that of `rlcompare tune`."""
    return isinstance(config.get("search"), dict) and bool(config["search"].get(ALONE))


def _from_range(name: str, sweep: RangeSweep) -> Any:
    """Read range(start, stop, step). As in Hydra's Optuna sweeper, the stop is included."""
    start, stop, step = sweep.start, sweep.stop, sweep.step
    if start is None or stop is None or step <= 0 or stop <= start:
        raise InputError(f"The range of {name} is empty or reversed: it must rise from its start to its stop.")
    if step == 1 and all(isinstance(each, int) for each in (start, stop, step)):
        return {"low": start, "high": stop, "integer": True, "log": "log" in sweep.tags}
    if (steps := math.floor((stop - start) / step + 1e-9)) > MOST_STEPS_OF_A_RANGE:
        raise InputError(f"The range of {name} has more than {MOST_STEPS_OF_A_RANGE:,} steps. Use interval(low, high).")
    return [round(start + position * step, 12) for position in range(steps + 1)]


def _from_sweep(name: str, text: str) -> Any:
    """Translate one of the strings of Hydra's Optuna sweeper into a list of choices or a range."""
    try:
        sweep = OverridesParser.create().parse_override(f"key={text.strip()}").value()
    except HydraException as error:
        raise InputError(f"{name} cannot be read as {text!r}: {str(error).splitlines()[0]}") from None
    if isinstance(sweep, ChoiceSweep):
        return [Override._convert_value(value) for value in sweep.list]
    if isinstance(sweep, RangeSweep):
        return _from_range(name, sweep)
    if isinstance(sweep, IntervalSweep):
        is_whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)
        return {"low": sweep.start, "high": sweep.end, "integer": is_whole, "log": "log" in sweep.tags}
    return text


def _flattened(name: str, given: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting's dotted key, with its choices or its range."""
    for key, value in given.items():
        if isinstance(value, dict) and value and not is_a_range(value):
            yield from _flattened(name, value, f"{prefix}{key}.")
        elif isinstance(value, str) and SWEEP.match(value):
            yield f"{prefix}{key}", _from_sweep(f"{name}.{prefix}{key}", value)
        else:
            yield f"{prefix}{key}", value


def _check_key(name: str, key: str, agent: Agent, others: Mapping[str, Any]) -> None:
    """Refuse a searched key whose fault shows without building the agent.

    A worker later checks that the agent takes the key.
    """
    *parents, last = key.split(".")
    outermost = key.partition(".")[0]
    if outermost in FIXED or (agent.is_built_in and outermost in FIXED_IF_BUILT_IN):
        raise InputError(f"{name}.{key} cannot be searched, since it makes another agent. List both as agents instead.")
    if inner := [other for other in others if other.startswith(f"{key}.")]:
        raise InputError(f"{name} has both {key} and {inner[0]}, which is a part of it. Keep one.")
    path = ".".join(parents)
    parent = present_values(agent, {path: None}).get(path) if parents else None
    if isinstance(parent, list):
        raise InputError(f"{name}.{key} names a part of a list. Give whole lists as the choices of {path}.")
    if parents and not agent.is_built_in and not (isinstance(parent, dict) and last in parent):
        hint = suggestion(last, parent) if isinstance(parent, dict) else ""
        raise InputError(f"{name}.{key} is not among the agent's settings. A nested one must be in its file.{hint}")


def _preset(agent: Agent) -> FreeForm | None:
    """Read the default space of a built-in agent's algorithm, if there is one."""
    algorithm = str(agent.config.get("sb3") or agent.config.get("sbx")).lower() if agent.is_built_in else None
    path = next((path for path in (CONFIGS / "spaces").glob("*.yaml") if path.stem == algorithm), None)
    return None if path is None else with_numbers(yaml.safe_load(path.read_text("utf-8")))


def _space(agent_name: str, agent: Agent, given: Any) -> FreeForm:
    """Check an agent's search space, and return it written out in full. It is empty for an agent that is not tuned."""
    name = f"search.space.{agent_name}"
    if agent.is_recorded and given:
        raise InputError(f"{agent_name} is a recorded agent, so it cannot be tuned. Leave out {name}.")
    if agent.is_recorded or given == {}:
        return {}
    if given is None:
        given = _preset(agent)
    if given is None:
        raise InputError(
            f"{agent_name} has no space to search, and to tune only the other agents would be unfair to it. Give "
            f"it one, as in '{name}.KEY={{low:0.001,high:0.1,log:true}}', or leave it as it is with '{name}={{}}'."
        )
    if not isinstance(given, dict):
        raise InputError(f"{name} must map each setting to a list of choices or to a range. It is {given!r:.80}.")
    flat = dict(sorted(_flattened(name, given), key=lambda item: item[0]))
    for key in flat:
        _check_key(name, key, agent, flat)
    space = Space(flat, present_values(agent, flat), name).as_config()
    if plain(space) != space:
        raise InputError(f"The choices in {name} must be finite numbers, text, lists or mappings.")
    return space


def search_request(config: Mapping[str, Any], designs: list[Design]) -> SearchRequest | None:
    """Read the `search` keys, given the design for each env. Returns None if nothing is to be tuned."""
    given, (part,) = config.get("search") or {}, designs[0].envs
    only_keys("search", {key: value for key, value in given.items() if key != ALONE}, SEARCH_KEYS)
    if given.get("budget") is None:
        if is_alone(config):
            raise InputError("rlcompare tune needs a budget in full runs for each agent, as in search.budget=40.")
        return None
    budget, spaces = checked_budget("search.budget", given["budget"]), given.get("space") or {}
    only_keys("search.space", spaces, part.agents)
    spaces = {name: _space(name, agent, spaces.get(name)) for name, agent in part.agents.items()}
    if not any(spaces.values()):
        raise InputError("search.budget is set, but no agent has a space to search.")
    if config.get("extends") is not None:
        raise InputError(
            "An extension cannot have a search. Run `rlcompare tune` with the earlier study's keys and all the agents, "
            "which reuses the earlier search's runs. Then extend the study with --config-dir FOLDER/search."
        )
    shared = flag("search.shared", given.get("shared", False)) and len(designs) > 1
    if shared and not designs[0].controller.kind().over_envs:
        raise InputError("search.shared is for a suite. With this controller, each env has a study of its own.")
    score, cut = given.get("score"), given.get("cut", DEFAULT_CUT)
    if score is not None:
        one_of("search.score", score, part.scores or [part.score.rule])
    return SearchRequest(
        budget,
        None if cut is None else number("search.cut", cut, 0, 1),
        {name: space for name, space in spaces.items() if space},
        score=(score or next(iter(part.scores))) if part.scores else "",
        shared=shared,
        is_alone=is_alone(config),
    )

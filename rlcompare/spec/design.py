"""What a study is. The hashes of these records name its folder and its runs, so their stored form must not change."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from rlcompare.controllers.base import Controller
from rlcompare.controllers.blocks import InBlocks
from rlcompare.controllers.registry import Choice
from rlcompare.controllers.result import FreeForm, Trial
from rlcompare.errors import InputError
from rlcompare.spec.encoding import Wrapped, digest, plain
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import Evaluation, Question
from rlcompare.spec.score import Score

# Seeds fit a signed 32-bit integer, even after SB3 adds the number of a sub-environment.
SEED_LIMIT = 2**31 - 2**16
LOGGING = ("verbose", "tensorboard_log", "stats_window_size")
POLICY = "_policy_"  # This key of a trained policy's settings holds what identifies it, such as its files' hashes.
# This key of a trained policy's settings says where its files are, which is not part of its identity.
PLACES = "_places_"
UNHASHED = (*LOGGING, PLACES)
MAY_CHANGE_A_SCORE = ("stats_window_size",)
# These settings identify an agent's runs, and are not passed to the agent.
BOOKKEEPING = ("_target_", "version", "recipe", "_episodes_")
# This key of a recorded agent's settings holds the number of its runs, their hash, and caveats.
ABOUT_RECORDED = "_recorded_"
ABSENT = object()


class Agent(Wrapped):
    """An agent's settings: those of its config file, or the config of another Hydra app."""

    @property
    def is_built_in(self) -> bool:
        """Whether rlcompare runs its training loop, and so can take its checkpoints."""
        return "sb3" in self.config or "sbx" in self.config

    @property
    def is_recorded(self) -> bool:
        """Whether its runs come from a file. For any other kind of agent, `recorded` is a setting of its own."""
        return "recorded" in self.config and not self.config.keys() & {"sb3", "sbx", "command", "_target_", "seed_key"}

    @property
    def is_a_policy(self) -> bool:
        """Whether it is already trained. Each of its runs is then a block of episodes."""
        return POLICY in self.config

    @property
    def arguments(self) -> FreeForm:
        return {key: value for key, value in self.config.items() if key not in BOOKKEEPING}

    @property
    def score_rule(self) -> str:
        """A command's own rule for its score, or an empty string."""
        return (self.config.get("score_rule") or "") if "command" in self.config else ""

    @property
    def logging(self) -> FreeForm:
        return {key: value for key, value in self.config.items() if key in UNHASHED}

    def unhashed_values(self) -> dict[str, str]:
        """Hash the settings that are left out of its identity as logging, but that a user's own code may score by."""
        settings = self.config.get("config") if "seed_key" in self.config else self.config
        if self.is_built_in or self.is_a_policy or not isinstance(settings, dict):
            return {}
        return {key: digest(settings.get(key)) for key in MAY_CHANGE_A_SCORE}

    def without_logging(self) -> "Agent":
        kept = {key: value for key, value in self.config.items() if key not in UNHASHED}
        if "seed_key" in kept and isinstance(kept.get("config"), dict):  # The sweeper stores an app's whole config.
            kept["config"] = {key: value for key, value in kept["config"].items() if key not in LOGGING}
        return Agent(kept)


class Recipe(Struct, frozen=True, omit_defaults=True):
    """Everything that determines an agent's training runs, except their index. Studies with one recipe share its runs.

    `search` is empty unless the runs are a search's. It then names what they measure, and they have seeds that no
    study uses.
    """

    env: Env
    steps: int | None
    seed: int
    agent: str
    settings: Agent
    search: str = ""

    def key(self) -> str:
        return digest(plain(self.without_logging()))

    def without_logging(self) -> "Recipe":
        return replace(self, settings=self.settings.without_logging())

    def run_seed(self, index: int, role: str = "training") -> int:
        role = f"search {role}" if self.search else role
        words = [int(digest(text), 16) for text in (self.env.id, self.agent, role)]
        return int(np.random.SeedSequence([self.seed, *words, index]).generate_state(1)[0]) % SEED_LIMIT


class Method(Struct, frozen=True):
    """How scores are judged. `envs` names all those of a family or a suite, since the verdicts depend on them."""

    controller: Choice
    seed: int
    agents: tuple[str, ...]
    envs: tuple[str, ...] = ()

    def key(self) -> str:
        return digest(plain(self))

    def new_controller(self) -> Controller:
        return self.controller.build(self.agents, self.seed, self.envs)


class EnvDesign(Struct, frozen=True, omit_defaults=True):
    """What a study does on one env. `steps` and `episodes` are None where another program trains.

    `name` is what the controller's trials call the env. It is empty under a controller that takes a single env.
    `scores` is empty unless the study has several, and `score` is then the first of them.
    """

    env: Env
    steps: int | None
    episodes: int | None
    evaluation: Evaluation
    score: Score
    agents: dict[str, Agent]
    name: str = ""
    scores: dict[str, Score] = {}

    @property
    def named_scores(self) -> dict[str, Score]:
        """Every score by its name. A study's only score has the empty name."""
        return self.scores or {"": self.score}

    def with_scores(self, change: Callable[[Score], Score]) -> "EnvDesign":
        scores = {name: change(score) for name, score in self.scores.items()}
        return replace(self, score=change(self.score), scores=scores)

    @property
    def label(self) -> str:
        """The env's name in tables."""
        return self.name or self.env.id

    @property
    def question(self) -> Question:
        return Question(self.steps, self.episodes, self.evaluation, self.score, tuple(self.scores.values())[1:])


class Extension(Struct, frozen=True):
    """The finished study that a design extends. The controller's options hold that study's test.

    Attributes:
        key: That study's key.
        first: The key of the study with which the chain of extensions began.
        first_alpha: The error rate of that first study.
        scores: A hash of the scores that its verdicts rest on, if this study replays them.
    """

    key: str
    first: str
    first_alpha: float
    scores: str = ""


class Design(Struct, frozen=True, omit_defaults=True):
    """Everything that a study's verdicts depend on.

    Attributes:
        stored_key: The key that an earlier format gave it, if any.
        search: The key of the search that chose the agents' settings, if one did.
    """

    envs: Annotated[list[EnvDesign], Meta(min_length=1)]
    seed: int
    controller: Choice
    stored_key: str = ""
    extends: Extension | None = None
    search: str = ""

    @property
    def parts(self) -> dict[str, EnvDesign]:
        """The envs, by what the trials call them."""
        return {part.name: part for part in self.envs}

    @property
    def agents(self) -> tuple[str, ...]:
        return tuple(self.envs[0].agents)

    def as_config(self, notes: Sequence[FreeForm] = ()) -> FreeForm:
        """Lay the design out for design.json and for people, with any notes on each env. Named envs go under `envs`."""
        shared = {"seed": self.seed, "controller": plain(self.controller)}
        if self.extends is not None:
            shared["extends"] = plain(self.extends)
        if self.search:
            shared["search"] = self.search
        configs = {}
        for part, note in zip(self.envs, notes or [{}] * len(self.envs), strict=True):
            configs[part.name] = {key: value for key, value in plain(part).items() if key != "name"} | shared | note
        return configs.get("") or {"envs": configs}

    def _identity(self) -> FreeForm:
        """Return the config to hash. It lists the agents' order, since the hash ignores the order of keys.

        The order of the envs changes nothing, and is left out.
        """
        return self.as_config() | {"order": list(self.agents)}

    def key(self) -> str:
        return self.stored_key or digest(self._identity())

    def without_logging(self) -> "Design":
        envs = [
            replace(part, agents={name: agent.without_logging() for name, agent in part.agents.items()})
            for part in self.envs
        ]
        return replace(self, envs=envs)

    def recipe(self, env: str, agent: str) -> Recipe:
        """Return the recipe of an agent's runs on an env.

        All trained policies get the same name in it. So they play the same starts, and keep their episodes when
        renamed.
        """
        part = self.parts[env]
        return Recipe(part.env, part.steps, self.seed, "policy" if self.is_an_evaluation else agent, part.agents[agent])

    @property
    def is_an_evaluation(self) -> bool:
        """Whether it compares trained policies. Its `episodes` are then those of one block."""
        return self.controller.takes_episodes

    def new_controller(self) -> Controller:
        """Build the controller that asks for its runs."""
        test = self.method().new_controller()
        return InBlocks(test, self.envs[0].episodes or 1) if self.is_an_evaluation else test

    def method(self) -> Method:
        return Method(self.controller, self.seed, self.agents, tuple(filter(None, self.parts)))


def design_fields(config: FreeForm) -> FreeForm:
    """Undo `Design.as_config`, giving the fields of a `Design`."""
    configs = config.get("envs") or {"": config}
    first = next(iter(configs.values()))
    envs = [own | {"name": name} for name, own in configs.items()]
    shared = {key: first[key] for key in ("extends", "search") if key in first}
    return {"envs": envs, "seed": first["seed"], "controller": first["controller"]} | shared


def _table_names(designs: Mapping[str, Design]) -> dict[str, str]:
    """Name each listed env for the tables. An env goes by its id, as it would alone, unless another has the same."""
    envs = {name: design.envs[0].env for name, design in designs.items()}
    listed_first: dict[str, str] = {}
    for name, env in envs.items():
        first = listed_first.setdefault(env.task, name)
        if first != name:
            raise InputError(f"envs lists {first} and {name}, which are both {env.id}. An env counts once.")
    ids = [env.id for env in envs.values()]
    names = {name: env.id if ids.count(env.id) == 1 else name for name, env in envs.items()}
    return names if len(set(names.values())) == len(names) else {name: name for name in designs}


def studies_of(designs: Mapping[str, Design]) -> dict[str, Design]:
    """Group the designs of the listed envs into studies, as their controller asks: one over all, or one for each.

    The envs keep their order. Each study is keyed by the name that its first env has in the tables.
    """
    names, first = _table_names(designs), next(iter(designs.values()))
    if not first.controller.kind().over_envs:
        return {names[listed]: design for listed, design in designs.items()}
    envs = [replace(design.envs[0], name=names[listed]) for listed, design in designs.items()]
    choice = first.controller
    for listed, design in designs.items():
        if design.controller != choice:
            raise InputError(
                f"A suite needs the same scores on every env, with the same names, directions and margins, but those "
                f"of {listed} differ from those of {next(iter(designs))}. In a mapping, one name may stand for "
                "reach:1000 on one env and for reach:3000 on another."
            )
    groups = choice.options.get("shared_seeds")
    if isinstance(groups, list) and all(isinstance(group, list) for group in groups):
        renamed = [[names.get(str(env), env) for env in group] for group in groups]
        choice = choice.with_options({"shared_seeds": renamed})
    seeded_alike: dict[str, list[str]] = {}  # A run's seed depends on its env's id, and not on the env's arguments.
    for part in sorted(envs, key=lambda part: part.name):
        seeded_alike.setdefault(part.env.id, []).append(part.name)
    choice = choice.with_options(choice.kind().options_for_envs(choice.options, list(seeded_alike.values())))
    return {envs[0].name: Design(envs, first.seed, choice)}


def planned_trials(design: Design) -> list[Trial]:
    """List every run that the study may need, interim by interim."""
    controller = design.new_controller()
    return controller.ask() + controller.upcoming()


def differences(stored: Design, given: Design) -> list[str]:
    """Say how `given` departs from `stored`, key by key."""
    first, second = (design.without_logging()._identity() for design in (stored, given))
    # Some keys are stored among the controller's options, under names that no user has written.
    return [re.sub(r"controller\._([a-z]+)_", r"\1", each, count=1) for each in _differences(first, second, "")]


def _shown(value: Any) -> str:
    if value is ABSENT:
        return "nothing"
    if value is None:
        return "null"
    return "(its settings)" if isinstance(value, dict) else repr(value)


def _differences(stored: Any, given: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in stored | given:
            yield from _differences(stored.get(key, ABSENT), given.get(key, ABSENT), f"{path}.{key}".lstrip("."))
    elif stored is ABSENT or given is ABSENT or digest(stored) != digest(given):
        yield f"{path}: stored {_shown(stored)}, given {_shown(given)}"

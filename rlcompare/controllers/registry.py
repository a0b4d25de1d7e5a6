"""Controllers by the names that configs use, and users' own by their dotted paths."""

import hashlib
import inspect
import os
import pkgutil
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from rlcompare.controllers.adastop import AdaStop
from rlcompare.controllers.base import Controller, Family
from rlcompare.controllers.extended import Extended
from rlcompare.controllers.family import FalseDiscoveryRate
from rlcompare.controllers.fixed import Fixed
from rlcompare.controllers.gates import GATES
from rlcompare.controllers.pac import PAC
from rlcompare.controllers.paired import Paired
from rlcompare.controllers.paper import PaperAdaStop
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.safety import SafetyBudget
from rlcompare.controllers.scope import Scope
from rlcompare.controllers.several import SeveralScores
from rlcompare.controllers.suite import Suite
from rlcompare.errors import InputError, one_of, only_keys

Kind = type[Controller] | type[Family]
BUILT_IN: tuple[Kind, ...] = (AdaStop, PaperAdaStop, Fixed, PAC, SafetyBudget, FalseDiscoveryRate, Suite, Paired)
CONTROLLERS = {kind.name: kind for kind in BUILT_IN}
DEFAULT, DEFAULT_OVER_ENVS = AdaStop.name, Suite.name
NO_WORSE = "no_worse"
# What a study adds to the controller's own options. A key is absent unless the study uses that feature.
SCORES = "_scores_"  # With several scores, this holds each one's `maximize` and `margin`, by its name.
REQUIRE = "_require_"  # It is `no_worse` for a gate.
RECORDED = "_recorded_"  # How many runs each recorded agent has.
EXTENDS = "_extends_"  # The `controller`, `agents` and `envs` of the study that this one extends.
ADDITIONS = (SCORES, REQUIRE, RECORDED, EXTENDS)
NOT_OPTIONS = ("name", "_target_", "_source_", *ADDITIONS)
_in_hand: dict[str, type[Controller]] = {}


class Choice:
    """A controller with its options, as a config gives them and a design stores them.

    Making one imports nothing, so it is safe for a config from an untrusted file.
    A user's class is imported only by `kind`.
    """

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config: FreeForm = dict(config)
        self.target: str | None = self.config.get("_target_")
        self.name = str(self.config.get("name") or str(self.target).rpartition(".")[2])
        self.options: FreeForm = {key: value for key, value in self.config.items() if key not in NOT_OPTIONS}

    @staticmethod
    def of_class(kind: type[Controller]) -> "Choice":
        """Make a choice from a class object, which need not be importable by its dotted path."""
        target = f"{kind.__module__}.{kind.__qualname__}"
        _in_hand[target] = kind
        return Choice({"_target_": target})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self.config == other.config

    def __repr__(self) -> str:
        return f"Choice({self.config!r})"

    @property
    def maximize(self) -> bool:
        return self.options.get("maximize") is not False

    @property
    def baseline(self) -> str | None:
        return self.options.get("baseline")

    @property
    def is_adaptive(self) -> bool:
        return self.kind().adapts(self.options)

    def with_options(self, options: Mapping[str, Any]) -> "Choice":
        return Choice(self.config | dict(options))

    def without(self, *keys: str) -> "Choice":
        return Choice({key: value for key, value in self.config.items() if key not in keys})

    @property
    def additions(self) -> FreeForm:
        return {key: self.config[key] for key in ADDITIONS if key in self.config}

    @property
    def score_names(self) -> list[str]:
        """The names of its scores, if it has several."""
        return list(self.config.get(SCORES, ()))

    @property
    def takes_episodes(self) -> bool:
        return self.target is None and self.name == Paired.name

    @property
    def is_a_gate(self) -> bool:
        return self.config.get(REQUIRE) == NO_WORSE

    @property
    def tests_each_pair(self) -> bool:
        """Whether it has a test of its own for each pair, as several scores, gates and extensions need."""
        return self.target is None and self.name in GATES

    def on_score(self, name: str) -> "Choice":
        """Return the choice for one of several scores alone. A choice with a single score is returned as it is."""
        if name not in self.score_names:
            return self
        return self.without(SCORES).with_options(self.config[SCORES][name])

    def with_scores(self, tests: Mapping[str, tuple[bool, float | None]]) -> "Choice":
        """Set whether to maximize each score, and its margin. For one score, these are plain options."""
        by_name = {name: {"maximize": maximize, "margin": margin} for name, (maximize, margin) in tests.items()}
        if len(by_name) == 1:
            (own,) = by_name.values()
            return self.without(SCORES).with_options({key: value for key, value in own.items() if value is not None})
        self.require_tests_of_each_pair("several scores")
        unshared = {"maximize": True} | ({"margin": None} if "margin" in self.config else {})
        return self.with_options(unshared | {SCORES: by_name})

    def requiring(self, require: str | None) -> "Choice":
        """Return the choice for a value of the key `require`. Only `no_worse` changes the test."""
        if require is None:
            return self
        one_of("require", require, ("better", NO_WORSE))
        if require == NO_WORSE:
            self.require_tests_of_each_pair(f"require={NO_WORSE}")
        if self.baseline is None:
            raise InputError("require needs controller.baseline=NAME, the agent that the others are held against.")
        return self.with_options({REQUIRE: NO_WORSE}) if require == NO_WORSE else self.without(REQUIRE)

    def require_tests_of_each_pair(self, feature: str) -> None:
        if not self.tests_each_pair:
            of_runs = ", ".join(name for name, gate in GATES.items() if not gate.takes_episodes)
            raise InputError(f"controller={self.name} does not support {feature}. Use one of: {of_runs}.")

    def kind(self) -> Kind:
        if self.target is None:
            return CONTROLLERS[one_of("controller", self.config.get("name"), CONTROLLERS)]
        try:
            found = _in_hand.get(self.target) or pkgutil.resolve_name(self.target)
        except Exception as error:
            raise InputError(
                f"controller._target_={self.target} cannot be imported. {type(error).__name__}: {error}"
            ) from None
        if not (isinstance(found, type) and issubclass(found, Controller)):
            raise InputError(f"controller._target_={self.target} is not a subclass of rlcompare.Controller.")
        if inspect.isabstract(found):
            raise InputError(f"{self.target} must define {' and '.join(sorted(found.__abstractmethods__))}.")
        if not {"maximize", "seed"} <= inspect.signature(found).parameters.keys():
            raise InputError(f"{self.target} must take the keywords maximize and seed.")
        if self.config.get("_source_") not in (None, _source_hash(found)):
            raise InputError(f"The source of {self.target} has changed since this design was frozen.")
        return found

    def completed(self) -> "Choice":
        """Return the choice with every default written out, so that a stored design survives a change of defaults."""
        kind = self.kind()
        defaults = default_options(kind)
        given = {key: value for key, value in self.options.items() if value is not None}
        if self.is_a_gate:
            defaults |= {key: None for key in ("margin", "margin_runs") if key not in defaults}
        elif kind is Suite and "margin" in given:
            raise InputError("controller=suite has no test of equivalence, so a margin needs require=no_worse.")
        only_keys(f"controller={self.name}", given, defaults)
        options = defaults | given
        if missing := [key for key, value in options.items() if value is inspect.Parameter.empty]:
            needed = " and ".join(f"controller.{key}=VALUE" for key in missing)
            raise InputError(f"controller={self.name} needs {needed}.")
        own = {} if self.target is None else {"_target_": self.target, "_source_": _source_hash(kind)}
        return Choice({"name": self.name} | own | options | self.additions)

    def build(self, agents: Iterable[str], seed: int, envs: Sequence[str] = ()) -> Controller:
        kind: Any = self.kind()
        if issubclass(kind, Family):
            raise InputError(
                f"controller={self.name} judges a finished benchmark, and trains nothing. Train with "
                f"controller={Fixed.name}, then run: rlcompare analyze FOLDER... controller={self.name}"
            )
        if not self.additions:
            arguments = (agents, envs) if kind.over_envs else (agents,)
            return kind(*arguments, seed=seed, **self.completed().options)
        if EXTENDS not in self.config:
            return self._build_tests(list(agents), seed, envs, ())
        earlier = self.config[EXTENDS]
        new = self._build_tests(list(agents), seed, envs, self.settled_agents(envs))
        replayed = Choice(earlier["controller"]).build(earlier["agents"], seed, earlier["envs"])
        return Extended(replayed, new, earlier["envs"], adds_envs=not self.settled_agents(envs))

    def settled_agents(self, envs: Sequence[str]) -> tuple[str, ...]:
        """Name the agents whose verdicts on each other come from an earlier study. With added envs there are none."""
        earlier = self.config.get(EXTENDS)
        return tuple(earlier["agents"]) if earlier and set(envs) == set(earlier["envs"]) else ()

    def _build_tests(self, agents: list[str], seed: int, envs: Sequence[str], settled: tuple[str, ...]) -> Controller:
        """Build the test of each score, and join them if there are several."""
        self.require_tests_of_each_pair("several scores, gates or extensions")
        self.requiring(self.config.get(REQUIRE))
        kind: Any = GATES[self.name] if self.is_a_gate else self.kind()
        scope, tests = Scope(len(self.score_names) or 1, settled, self.config.get(RECORDED, {})), {}
        arguments = (agents, envs) if kind.over_envs else (agents,)
        for name in self.score_names or [""]:
            options = self.on_score(name).completed().options
            if self.is_a_gate and options["margin"] is None:
                key = f"a margin for the score {name}" if name else "controller.margin=VALUE"
                raise InputError(f"require=no_worse needs {key}: the smallest loss that must fail the gate.")
            tests[name] = kind.within(scope, *arguments, seed=seed, **options)
        return SeveralScores(tests) if self.score_names else tests[""]

    def build_family(self, seed: int) -> Family:
        kind: Any = self.kind()
        return kind(seed=seed, **self.completed().options)


@contextmanager
def importing_from(folders: Sequence[str]) -> Iterator[None]:
    """Put the folders in which a user's controller may be found on `sys.path`, for this block only.

    They are removed afterwards, so that the driver's own later imports cannot find the user's files.
    """
    before = sys.path[:]
    sys.path[:0] = folders
    try:
        yield
    finally:
        sys.path[:] = before


def default_options(kind: Kind) -> FreeForm:
    parameters = inspect.signature(kind).parameters.values()
    not_options = ("agents", "seed", "envs") if kind.over_envs else ("agents", "seed")
    named = (each for each in parameters if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD))
    return {each.name: each.default for each in named if each.name not in not_options}


def _own_files(module: ModuleType | None, found: dict[str, bytes]) -> dict[str, bytes]:
    """Collect the contents of a module's file, and of the files of the user's modules that it imports."""
    file = getattr(module, "__file__", None)
    if file is None or file in found or not os.path.isfile(file):  # It may have been defined at a prompt.
        return found
    is_library = "-packages" in file or file.startswith((sysconfig.get_path("stdlib"), str(Path(__file__).parents[1])))
    if is_library and found:
        return found
    found[file] = Path(file).read_bytes()
    for name in re.findall(r"^(?:from|import)\s+([\w.]+)", found[file].decode(errors="replace"), re.MULTILINE):
        _own_files(sys.modules.get(name), found)
    for value in list(vars(module).values()):
        if isinstance(value, ModuleType):
            _own_files(value, found)
    return found


def _source_hash(kind: Kind) -> str:
    """Hash the code that defines a user's controller, since that code is part of the design."""
    return hashlib.sha256(b"".join(_own_files(inspect.getmodule(kind), {}).values())).hexdigest()[:16]


def replay(controller: Controller, scores: Mapping[Any, Sequence[Any]]) -> Controller:
    """Tell the controller the scores that it asks for, as far as they exist. None stands for a run with no score.

    The scores are by agent or, for a suite, by env and agent. With several scores, a run has a tuple of them.
    """
    told = True
    while told:
        told = False
        for trial in controller.ask():
            column = scores[trial.series if trial.env else trial.agent]
            score = column[trial.index] if trial.index < len(column) else None
            if score is not None:
                controller.tell_all(trial, score if isinstance(score, tuple) else (score,))
                told = True
    return controller

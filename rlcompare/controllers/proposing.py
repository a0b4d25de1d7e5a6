"""Propose settings with Optuna's TPE sampler. This is the only module that imports Optuna."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Choices, Dimension, Observation, Space, Wish

RANDOM_TRIALS = 8  # TPE draws at random until it has seen so many.
TRIES = 3  # How often TPE may repeat a setting before one is drawn at random.


def _distribution(dimension: Dimension) -> BaseDistribution:
    """Choices go by their positions, since Optuna takes only simple values. Numbers among them keep their order."""
    if isinstance(dimension, Choices):
        last = len(dimension.values) - 1
        return IntDistribution(0, last) if dimension.is_ordered else CategoricalDistribution(range(last + 1))
    if dimension.integer:
        return IntDistribution(int(dimension.low), int(dimension.high), log=dimension.log)
    return FloatDistribution(dimension.low, dimension.high, log=dimension.log)


def _encoded(dimension: Dimension, value: Any) -> Any:
    return dimension.values.index(value) if isinstance(dimension, Choices) else value


def _decoded(dimension: Dimension, value: Any) -> Any:
    return dimension.values[value] if isinstance(dimension, Choices) else dimension.rounded(value)


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def propose(space: Space, wish: Wish) -> list[FreeForm]:
    """Propose new settings. They depend on these arguments alone.

    TPE ranks the settings that have a final score first, then the others by their early score, and failures last.
    """
    seen, taken, count, seed = wish
    distributions = {f"{position:04}": _distribution(own) for position, own in enumerate(space.dimensions.values())}
    named = dict(zip(distributions, space.dimensions.items(), strict=True))

    def as_trial(observation: Observation) -> optuna.trial.FrozenTrial:
        return optuna.trial.create_trial(
            params={name: _encoded(own, observation.settings[key]) for name, (key, own) in named.items()},
            distributions=distributions,
            value=observation.final,
            intermediate_values={} if observation.early is None else {1: observation.early},
            state=TrialState.PRUNED if observation.final is None else TrialState.COMPLETE,
        )

    with _quiet():
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, multivariate=True, seed=seed)
        guided = optuna.create_study(direction="maximize", sampler=sampler)
        guided.add_trials([as_trial(each) for each in seen if space.holds(each.settings)])
        at_random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        proposals: list[FreeForm] = []
        repeats = 0
        while len(proposals) < count:
            drawn = (guided if repeats < TRIES else at_random).ask(distributions).params
            settings = {key: _decoded(own, drawn[name]) for name, (key, own) in named.items()}
            is_new = settings not in [*taken, *proposals]
            proposals += [settings] if is_new else []
            repeats = 0 if is_new else repeats + 1
    return proposals

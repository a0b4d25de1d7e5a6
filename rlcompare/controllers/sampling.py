"""Draw settings from Optuna's samplers. This is the only module that imports Optuna."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Choices, Dimension, Observation, Space, Wish


def _distribution(dimension: Dimension) -> BaseDistribution:
    """Return Optuna's distribution for a dimension.

    Choices are encoded by their positions, since Optuna takes only simple values. Numeric choices keep their order.
    """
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


def _distributions(space: Space) -> dict[str, BaseDistribution]:
    return {key: _distribution(dimension) for key, dimension in space.dimensions.items()}


def _draws(space: Space, study: optuna.Study) -> Iterator[FreeForm]:
    distributions = _distributions(space)
    while True:
        drawn = study.ask(distributions).params
        yield {key: _decoded(dimension, drawn[key]) for key, dimension in space.dimensions.items()}


def at_random(space: Space, wish: Wish) -> list[FreeForm]:
    """Draw random settings that are all new. The space must have at least `wish.size` untried settings left."""
    found: list[FreeForm] = []
    with _quiet():
        draws = _draws(space, optuna.create_study(sampler=optuna.samplers.RandomSampler(wish.seed)))
        while len(found) < wish.size:
            if (settings := next(draws)) not in [*wish.taken, *found]:
                found.append(settings)
    return found


def by_tpe(space: Space, wish: Wish) -> list[FreeForm]:
    """Draw settings from TPE. They may repeat earlier ones.

    TPE ranks the settings that have a final score first, then the others by their early score, and failures last.
    """
    distributions = _distributions(space)

    def as_trial(observation: Observation) -> optuna.trial.FrozenTrial:
        return optuna.trial.create_trial(
            params={key: _encoded(own, observation.settings[key]) for key, own in space.dimensions.items()},
            distributions=distributions,
            value=observation.final,
            intermediate_values={} if observation.early is None else {1: observation.early},
            state=TrialState.PRUNED if observation.final is None else TrialState.COMPLETE,
        )

    with _quiet():
        sampler = optuna.samplers.TPESampler(n_startup_trials=1, multivariate=True, seed=wish.seed)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.add_trials([as_trial(each) for each in wish.seen if space.holds(each.settings)])
        return list(itertools.islice(_draws(space, study), wish.size))

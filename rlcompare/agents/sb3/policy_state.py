"""Capture and restore all the state that a model's actions depend on, as plain data and arrays.

For SB3's own classes that state is known: the weights, the normalisers' statistics and the state of the exploration.
For a user's class, every attribute that is plain data is captured too. Since that may still miss something, the state
of such a model includes its actions on some fixed observations, and a restored model must repeat them.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium.vector.utils import concatenate, create_empty_array

from rlcompare.agents.sb3.snapshots.values import is_data
from rlcompare.evaluation.policies import JAX_KEYS, own_generators
from rlcompare.evaluation.randomness import own_randomness
from rlcompare.evaluation.scored_env import layers

LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "torch.")
EXPLORATION = ("exploration_rate", "exploration_mat", "exploration_matrices")  # DQN's epsilon, and gSDE's noise.
ONLY_FOR_LEARNING = ("critic.", "critic_target.", "actor_target.", "q_net_target.", "quantile_net_target.")
JAX_ACTORS = ("actor_state", "qf_state")  # SBX acts through the first of these that its policy has.
PROBES = 32


class NotAsKept(Exception):
    """A restored policy does not act as it did when it was kept."""


def _is_from_a_library(part: Any) -> bool:
    return type(part).__module__.startswith(LIBRARIES)


def _holders(model: Any) -> dict[str, Any]:
    """Find the objects whose attributes can affect an action, by a name that is the same in every such model."""
    holders = {"model": model}
    for name, module in model.policy.named_modules():
        holders[f"policy.{name}"] = module
        if (distribution := getattr(module, "action_dist", None)) is not None:
            holders[f"distribution.{name}"] = distribution
    return holders


def _own_networks(model: Any) -> dict[str, torch.nn.Module]:
    """Find the networks that a subclass keeps beside its policy."""
    in_the_policy = set(model.policy.modules())
    attributes = vars(model).items()
    return {name: x for name, x in attributes if isinstance(x, torch.nn.Module) and x not in in_the_policy}


def _data_in(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if isinstance(value, torch.Tensor) or is_data(value)}


def _attributes(holder: Any) -> dict[str, Any]:
    if _is_from_a_library(holder):
        return {name: value for name, value in vars(holder).items() if name in EXPLORATION}
    return _data_in(holder)


def _statistics(model: Any) -> Iterator[Any]:
    """Yield the running moments of its observations, in SB3's normaliser and in Gymnasium's."""
    first_env = getattr(model.env.unwrapped, "envs", [])[:1]
    for holder in [model.get_vec_normalize_env(), *(layer for env in first_env for layer in layers(env))]:
        moments = None if holder is None else vars(holder).get("obs_rms")
        if isinstance(moments, dict):
            yield from moments.values()
        elif moments is not None:
            yield moments


def _jax_state(policy: Any) -> dict[str, Any]:
    """Return the state of an SBX policy, or an empty dict for any other policy."""
    actor = next((name for name in JAX_ACTORS if hasattr(policy, name)), None)
    if actor is None:
        return {}
    import jax

    trained = getattr(policy, actor)
    trees = {part: getattr(trained, part) for part in ("params", "batch_stats") if hasattr(trained, part)}
    return {
        "actor": actor,
        "leaves": {part: [np.asarray(leaf) for leaf in jax.tree.leaves(tree)] for part, tree in trees.items()},
        "keys": {name: np.asarray(getattr(policy, name)) for name in JAX_KEYS if hasattr(policy, name)},
    }


def _restore_jax_state(policy: Any, state: dict[str, Any]) -> None:
    import jax

    trained, trees = getattr(policy, state["actor"]), {}
    for part, leaves in state["leaves"].items():
        trees[part] = jax.tree.unflatten(jax.tree.structure(getattr(trained, part)), map(jax.numpy.asarray, leaves))
    setattr(policy, state["actor"], trained.replace(**trees))
    vars(policy).update({name: jax.numpy.asarray(key) for name, key in state["keys"].items()})


@contextmanager
def _copies_of_the_data(model: Any) -> Iterator[None]:
    """Let the model act on copies of its attributes for a while, since acting may change a counter or a generator."""
    originals = [(holder, _attributes(holder)) for holder in _holders(model).values()]
    for holder, attributes in originals:
        vars(holder).update({name: copy.deepcopy(value) for name, value in attributes.items() if is_data(value)})
    try:
        yield
    finally:
        for holder, attributes in originals:
            vars(holder).update(attributes)


def _sample_actions(model: Any) -> list[np.ndarray]:
    """Return the model's likeliest actions and its sampled ones, on observations that are always the same."""
    space = copy.deepcopy(model.observation_space)
    space.seed(0)
    empty: Any = create_empty_array(space, PROBES)
    batch = concatenate(space, [space.sample() for _ in range(PROBES)], empty)
    with own_randomness(0), own_generators(model, 0), _copies_of_the_data(model):
        return [np.asarray(model.predict(batch, deterministic=is_greedy)[0], float) for is_greedy in (True, False)]


def capture(model: Any, *, with_critics: bool) -> dict[str, Any]:
    """Return the policy's state. It shares memory with the model, so it must be stored before training continues."""
    holders = _holders(model)
    is_known = all(map(_is_from_a_library, holders.values()))
    state: dict[str, Any] = {} if is_known else {"actions": _sample_actions(model)}
    weights = model.policy.state_dict()
    if is_known and not with_critics:
        weights = {name: tensor for name, tensor in weights.items() if not name.startswith(ONLY_FOR_LEARNING)}
    return state | {
        "weights": dict(weights),
        "statistics": [_data_in(moments) for moments in _statistics(model)],
        "attributes": {name: _attributes(holder) for name, holder in holders.items()},
        "networks": {name: dict(network.state_dict()) for name, network in _own_networks(model).items()},
        "jax": _jax_state(model.policy),
    }


def restore(model: Any, state: dict[str, Any]) -> None:
    """Put a state into a model that was built from the same settings, or raise `NotAsKept`."""
    lacking, unknown = model.policy.load_state_dict(state["weights"], strict=False)
    if unknown or not all(name.startswith(ONLY_FOR_LEARNING) for name in lacking):
        raise NotAsKept("its weights are those of another network")
    for moments, values in zip(_statistics(model), state["statistics"], strict=True):
        vars(moments).update(values)
    holders = _holders(model)
    for name, attributes in state.get("attributes", {}).items():
        on_the_device = {key: x.to(model.device) if isinstance(x, torch.Tensor) else x for key, x in attributes.items()}
        vars(holders[name]).update(on_the_device)
    for name, weights in state.get("networks", {}).items():
        getattr(model, name).load_state_dict(weights)
    if state.get("jax"):
        _restore_jax_state(model.policy, state["jax"])
    if "actions" in state:
        pairs = zip(state["actions"], _sample_actions(model), strict=True)
        if not all(np.allclose(then, now, rtol=1e-4, atol=1e-5, equal_nan=True) for then, now in pairs):
            raise NotAsKept("its actions depend on state that is neither a network's weights nor plain data")

"""`extends=DIR`: check that a design only adds agents or envs to a finished study, and link it to that study."""

from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.replay import StoredStudy, scores_hash
from rlcompare.analysis.stand_ins import FailedScores
from rlcompare.controllers.registry import EXTENDS, RECORDED, Choice
from rlcompare.errors import InputError
from rlcompare.spec.design import Design, Extension, differences
from rlcompare.spec.encoding import plain
from rlcompare.spec.settings import Settings
from rlcompare.store import earlier_formats

FOLLOW_FROM_THE_ENVS = ("interims", "shared_seeds")


def finished_study(folder: Path, root: Path) -> StoredStudy:
    """Open the study that is to be extended."""
    try:
        earlier = StoredStudy.open(folder)
    except InputError as error:
        raise InputError(f"extends must name the folder of a finished study. {error}") from None
    if not earlier.controller.finished:
        raise InputError(f"{folder} is unfinished, and only a finished study can be extended. Finish it first.")
    if earlier.settings.root != root.resolve():
        raise InputError(f"The runs of {folder} are under root={earlier.settings.root}. Extend it with that root.")
    earlier.design.controller.require_tests_of_each_pair("extends")
    return earlier


def _for_earlier_agents(value: object, earlier: Design) -> object:
    """Remove the new agents and envs from a controller option that has a value for each agent or env."""
    if not isinstance(value, Mapping):
        return value
    known = {*earlier.agents, *earlier.parts}
    return {key: _for_earlier_agents(own, earlier) for key, own in value.items() if key in known}


def _comparable(design: Design, earlier: Design, adds_envs: bool) -> Design:
    """Reduce a design to the earlier agents and envs, and drop the controller options that an extension may change."""
    may_differ = [EXTENDS, RECORDED, "alpha"]
    if adds_envs:
        may_differ += FOLLOW_FROM_THE_ENVS
    choice = design.controller.without(*may_differ)
    choice = choice.with_options({key: _for_earlier_agents(value, earlier) for key, value in choice.options.items()})
    envs = [
        replace(part, agents={name: part.agents[name] for name in earlier.agents if name in part.agents})
        for part in design.envs
        if part.name in earlier.parts
    ]
    return Design(envs or design.envs, design.seed, choice)


def _refuse_changes(design: Design, earlier: StoredStudy, settings: Settings, adds_envs: bool) -> None:
    stored, given = (_comparable(each, earlier.design, adds_envs) for each in (earlier.design, design))
    sizes = given.controller.options.get("group_size")
    if isinstance(sizes, dict):
        # A new recorded agent turns group_size into a mapping. That is no change if the earlier agents keep their size.
        was = stored.controller.options.get("group_size")
        each_size: list[object] = []
        for own in sizes.values():
            each_size += own.values() if isinstance(own, dict) else [own]
        if all(size == was for size in each_size):
            given = replace(given, controller=given.controller.with_options({"group_size": was}))
    changes = differences(stored, given)
    if bool(design.method().envs) != bool(earlier.design.method().envs):
        changes = [f"controller: stored {stored.controller.name!r}, given {given.controller.name!r}"]
    elif not changes and any(earlier.out.glob("failed/*.json")):
        were_counted = {trial.env for trial in earlier.scores.keys() - earlier.answered.keys()}
        for env in were_counted:
            if FailedScores(design, settings, env).given != earlier.failed_scores(env).given:
                changes.append("failed_score: the earlier study counts its failed runs by another value")
    if changes:
        raise InputError(
            f"An extension must keep the design of {earlier.out}, and may only add agents or envs. It differs in:\n"
            + "".join(f"  {change}\n" for change in changes[:8])
            + "Repeat that study's keys and list its agents and envs too, or leave out extends."
        )


def _link(earlier: StoredStudy, scores: str = "") -> Extension:
    if earlier.design.extends is not None:
        return replace(earlier.design.extends, key=earlier.key, scores=scores)
    return Extension(earlier.key, earlier.key, earlier.design.controller.options["alpha"], scores)


def is_on_the_same_envs(design: Design, earlier: StoredStudy) -> bool:
    """Tell whether a design must contain the earlier study, because it is a suite or is on the same env.

    Any other design is a separate study of an added env.
    """
    return bool(design.method().envs) or design.envs[0].env.id == earlier.design.envs[0].env.id


def extended(design: Design, requested: Design, settings: Settings, earlier: StoredStudy, *, is_alone: bool) -> Design:
    """Check a design against the earlier study, and return it linked to that study as its extension.

    `is_alone` is False where each of several envs has a study of its own. In that case, the design of an env to which
    nothing is added is the earlier design itself.
    """
    if not is_alone and not is_on_the_same_envs(design, earlier):
        return replace(design, extends=_link(earlier))
    design = earlier_formats.as_it_began(earlier.design, design, requested)
    adds_envs, adds_agents = design.parts.keys() > earlier.parts.keys(), set(design.agents) > set(earlier.design.agents)
    _refuse_changes(design, earlier, settings, adds_envs)
    if not adds_envs and not adds_agents:
        if is_alone:
            raise InputError(f"This study adds no agent and no env to {earlier.out}. Add one, or leave out extends.")
        return earlier.design
    method = earlier.design.method()
    test = plain({"controller": method.controller, "agents": method.agents, "envs": method.envs})
    controller = Choice(design.controller.config | {EXTENDS: test})
    return replace(design, controller=controller, extends=_link(earlier, scores_hash(earlier.controller)))

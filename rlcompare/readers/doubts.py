"""Check a guessed reading for signs that it is wrong.

Each sign is an error, since it could silently change a verdict.
"""

import itertools
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import known_names, metrics, vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.meaning import columns
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Custom, Record, fingerprint

OTHER_SCALE = 8  # Columns whose means differ by more than this factor may be different metrics.
TELLING_POINTS = 4  # With no more distinct values than this, two runs of one agent may share a curve by chance.


def _by_env(batches: Sequence[Batch]) -> list[list[Batch]]:
    found: dict[str, list[Batch]] = {}
    for batch in batches:
        found.setdefault(batch.env, []).append(batch)
    return list(found.values())


def _refuse_a_curve_twice(batches: Sequence[Batch]) -> None:
    """Refuse two runs with one curve. Plain copies, which have the same agent and seed, were dropped before."""
    firsts: dict[bytes, tuple[Batch, Record]] = {}
    for batch in batches:
        for record in batch.records:
            if record.curve is None or record.exported:
                break
            if mark := fingerprint(record.curve):
                other, its_record = firsts.setdefault(mark, (batch, record))
                is_telling = other.agent != batch.agent or len(np.unique(record.curve.values[:1000])) > TELLING_POINTS
                if its_record is not record and its_record.file != record.file and is_telling:
                    raise InputError(
                        f"{its_record.place} and {record.place} have the same curve, so one run would count twice. "
                        "Leave the copy out with exclude=[PATTERN]."
                    )


def _refuse_metrics_as_agents(batches: Sequence[Batch], options: Options) -> None:
    guessed = {batch.agent for batch in batches if not any(origin.found.agent for origin in batch.origins)}
    for agent in sorted(guessed - set(map(str, options.agents or ()))):
        last = agent.rpartition("/")[2]
        is_a_summary = columns.SUMMARY.fullmatch(last) and vocabulary.has(last, vocabulary.MEANS | vocabulary.SPREADS)
        if (vocabulary.is_quantity(last) or is_a_summary) and options.layout is None:
            raise InputError(
                f"{agent} would be an agent, but that is the name of a metric or a summary. If it is an agent, list "
                "the agents with agents=[A,B]. Otherwise leave it out with exclude=[PATTERN]."
            )


def _spread_of_sizes(batches: Sequence[Batch]) -> float:
    """Return the ratio of the largest absolute mean score to the smallest, or 1 if the smallest is zero."""
    sizes = [abs(float(np.nanmean([record.score for record in batch.records[:1000]]))) for batch in batches]
    return max(sizes) / min(sizes) if min(sizes) > 0 else 1.0


def _refuse_titles_of_other_scales(batches: Sequence[Batch], options: Options) -> None:
    """Refuse tables whose columns differ in scale far more than the tables differ from each other.

    Such columns may be metrics and not agents. The check applies only if the names are no known algorithms or envs.
    """
    titled = [batch for batch in batches if batch.custom is Custom.TITLE and batch.agent == batch.parts[-1]]
    envs, titles = {batch.env for batch in titled}, list(dict.fromkeys(batch.agent for batch in titled))
    is_known = any(map(known_names.has_algorithm, titles)) or any(map(known_names.is_env, envs))
    if (
        len(envs) < 2
        or len(titles) < 2
        or is_known
        or options.agents
        or options.layout
        or any(b.records[0].curve for b in titled)
    ):
        return
    within = min(_spread_of_sizes([batch for batch in titled if batch.env == env]) for env in envs)
    between = max(_spread_of_sizes([batch for batch in titled if batch.agent == title]) for title in titles)
    if within > max(OTHER_SCALE, 2 * between):
        raise InputError(
            f"The columns of {titled[0].file} differ so much in scale that they may be metrics, and not agents. Choose "
            f"with metric=NAME among: {', '.join(titles)}. If they are agents, list them with agents=[A,B]."
        )


def _refuse_unlike_metrics(batches: Sequence[Batch]) -> None:
    """Refuse to compare a training return with an evaluation return.

    Other differences between metrics' names are allowed, because trainers have different names for the same return.
    """
    names = list(dict.fromkeys(batch.metric for batch in batches))
    for a, b in itertools.permutations(names[:20], 2):
        is_training = vocabulary.has(b, vocabulary.TRAINING) and not vocabulary.has(b, vocabulary.EVALUATION)
        if vocabulary.has(a, vocabulary.EVALUATION) and is_training:
            raise InputError(
                f"Some runs would be scored by {a}, and others by {b}. Choose with metric=NAME among: {a}, {b}."
            )


def _refuse_two_spellings(batches: Sequence[Batch], options: Options) -> None:
    seeds: dict[str, set[str | None]] = {}
    for batch in batches:
        if not batch.records[0].exported and batch.agent not in (options.agents or ()):
            seeds.setdefault(batch.agent, set()).update(record.seed for record in batch.records[:1000])
    spelled: dict[str, str] = {}
    for agent in seeds:
        other = spelled.setdefault(metrics.spelling(agent), agent)
        if other != agent and not seeds[agent] & seeds[other]:
            raise InputError(
                f"The agents {other} and {agent} are spelled almost alike and share no seed, so they may be one. "
                "If they are two, list them with agents=[A,B]."
            )


def _refuse_envs_in_agents_names(batches: Sequence[Batch], options: Options) -> None:
    """Refuse agents such as Hopper_v4_PPO and Hopper_v5_TD3, whose names show that they had different envs."""
    agents_by_env: dict[str, str] = {}
    for batch in batches:
        is_guessed = not any(origin.found.agent for origin in batch.origins)
        if is_guessed and (env := re.search(r"([A-Za-z0-9]+)_v\d+", batch.agent)) and known_names.is_env(env[1]):
            agents_by_env.setdefault(env[0], batch.agent)
    if len(agents_by_env) > 1 and not (options.agents or options.layout):
        first, second, *_ = agents_by_env.values()
        raise InputError(
            f"{first} and {second} would be agents on one env, but their names hold different envs. If they are to be "
            "compared, list them with agents=[A,B]."
        )


def _refuse_one_agent_in_two_places(batches: Sequence[Batch], options: Options) -> None:
    """Refuse agents such as dqn and logs/dqn, whose names differ only by a folder that says nothing of the agent.

    Any folder counts as such if the two agents never meet on an env.
    """
    envs: dict[str, set[str]] = {}
    for batch in batches:
        envs.setdefault(batch.agent, set()).add(batch.env)
    guessed = {batch.agent for batch in batches if not any(origin.found.agent for origin in batch.origins)}
    for agent in sorted(guessed - set(map(str, options.agents or ()))):
        folder, _, name = agent.rpartition("/")
        if folder and name in envs and options.layout is None:
            says_nothing = folder == name or pieces.is_place(folder)
            if says_nothing or not envs[name] & envs[agent]:
                raise InputError(
                    f"{name} and {agent} would be two agents, but they may be one. If they are two, list them with "
                    "agents=[A,B]. If one is a copy or an older experiment, leave it out with exclude=[PATTERN]."
                )


def _run_of(parts: tuple[str, ...]) -> tuple[str, ...] | None:
    """Cut a path after the part that has a seed or a run's number, and drop the words that name a metric."""
    end = next((i for i in reversed(range(len(parts))) if pieces.parse(parts[i]).seed is not None), None)
    return None if end is None else (*parts[:end], pieces.split_measure(parts[end])[0])


def _refuse_if_most_runs_are_skipped(batches: Sequence[Batch], unread: Sequence[File], known: Collection[Path]) -> None:
    read_folders = {path.absolute().parent for path in known}
    runs_read = sum(len(batch.records) for batch in batches)
    root = pieces.common_root([file.parts for file in unread] + [batch.parts for batch in batches])
    skipped = {run: file for file in unread if (run := _run_of(file.parts[root:])) is not None}
    for batch in batches:
        skipped.pop(_run_of(batch.parts[root:]) or (), None)
    apart = [
        file for file in skipped.values() if file.path.absolute().parent not in read_folders or not batches[0].one_run
    ]
    if len(apart) > runs_read:
        raise InputError(
            f"Only {runs_read} runs were read, and {len(apart)} files that are named like runs could not be, such as "
            f"{apart[0].path}. If those are no runs, leave them out with exclude=[PATTERN]."
        )


def check(batches: Sequence[Batch], unread: Sequence[File], options: Options) -> None:
    """Refuse a doubtful reading. `unread` are the files in which no scores were recognised."""
    batches = [batch for batch in batches if batch.records]
    _refuse_titles_of_other_scales(batches, options)
    _refuse_metrics_as_agents(batches, options)
    _refuse_one_agent_in_two_places(batches, options)
    for own in _by_env(batches):
        _refuse_a_curve_twice(own)
        _refuse_unlike_metrics(own)
        _refuse_envs_in_agents_names(own, options)
        _refuse_two_spellings(own, options)
    if batches and not (options.agents or options.env or options.layout or options.wanted_metric):
        _refuse_if_most_runs_are_skipped(batches, unread, [batch.file for batch in batches])

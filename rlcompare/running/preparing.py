"""Turn a `Spec` into studies that are ready to begin. A worker checks each env, as the driver never imports torch."""

import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from rlcompare.agents import named_files
from rlcompare.agents.check import Reply, Request
from rlcompare.agents.registry import trainer_of
from rlcompare.agents.sources import LIBRARIES, library_versions
from rlcompare.agents.trainer import Circumstances
from rlcompare.controllers.registry import importing_from
from rlcompare.errors import InputError
from rlcompare.executors.pool import Pool
from rlcompare.running import extending
from rlcompare.running.recorded import Recordings, with_recorded_runs
from rlcompare.running.searching import SearchStart
from rlcompare.running.starting import Start
from rlcompare.spec.design import Design, EnvDesign, studies_of
from rlcompare.spec.encoding import digest, encode, plain, read, read_if_sound
from rlcompare.spec.job import EnvRequest, Spec
from rlcompare.spec.score import RETURN, SUM, Score
from rlcompare.spec.search import SearchRequest
from rlcompare.spec.settings import CheckedAgent, Settings, Slurm
from rlcompare.store.files import slug, write

# The libraries whose versions can change the defaults that a check fills in.
RESOLVING_LIBRARIES = (*LIBRARIES, "rl-zoo3", "ale-py", "minigrid", "shimmy", "gymnasium-robotics")


def _request(env: EnvRequest, settings: Settings, search: SearchRequest | None) -> Request:
    (part,), executor = env.design.envs, settings.executor
    circumstances = {}
    for agent in part.agents:
        has_a_gpu = executor.asks_for_a_gpu(agent) if isinstance(executor, Slurm) else None
        circumstances[agent] = Circumstances(env.demo, executor.snapshot_min is not None, has_a_gpu)
    return Request(part, env.gymnasium, circumstances, spaces=search.spaces if search else {})


def _check_in_a_worker(pool: Pool, request: Request, settings: Settings) -> Reply:
    """Build the env and the agents in a worker process, and return its reply. Retry if a signal kills the worker."""
    preload = [module for agent in request.part.agents.values() for module in trainer_of(agent).preload(agent)]
    settings = replace(settings, preload=["rlcompare.agents.check", *preload])
    with tempfile.TemporaryDirectory(prefix="rlcompare-") as folder:
        request, log = replace(request, reply_file=Path(folder, "reply.json")), Path(folder, "log.txt")
        for _ in range(1 + settings.executor.retries):
            worker = pool.spawn("rlcompare.agents.check", request, log, settings, {})
            while worker.code is None:
                pool.wait(1.0)
            if worker.code >= 0:
                break
        reply = read(request.reply_file, Reply)
        if worker.code != 0 or reply is None:
            tail = log.read_text(errors="replace").strip()[-600:] if log.exists() else ""
            raise InputError(f"Building the env and the agents ended with status {worker.code}. {tail}")
    if reply.error:
        raise InputError(reply.error)
    return reply


def _memo_file(request: Request, settings: Settings) -> Path:
    """Return the file that caches the result of a check. Studies with the same agents and env share it."""
    part = request.part
    checked = plain([part.env, part.steps, part.agents, request.gymnasium, request.circumstances])
    surroundings = [sys.executable, settings.import_paths, library_versions(RESOLVING_LIBRARIES)]
    return settings.root / ".checks" / f"{digest([checked, surroundings])}.json"


def _depends_on_libraries_alone(request: Request, reply: Reply) -> bool:
    agents = request.part.agents.values()
    loads_own_code = any(each.source and each.source.loaded for each in reply.checked.values())
    names_own_files = any(named_files.in_settings(agent.arguments) for agent in agents)
    return (
        all(agent.is_built_in for agent in agents)
        and not loads_own_code
        and not names_own_files
        and not reply.other_envs
    )


def _remember(request: Request, reply: Reply, settings: Settings) -> None:
    """Cache the result of a check, unless it depends on the user's own code or files, or on other envs."""
    if _depends_on_libraries_alone(request, reply):
        path = _memo_file(request, settings)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write(path, encode(reply), durable=False)


def _recall(request: Request, settings: Settings) -> Reply | None:
    """Return the cached result of a check, or None if a new check is needed.

    A `sum:KEY` metric always needs a new check, since a key that never occurs would silently add up to 0.
    """
    has_a_sum = any(score.metric.startswith(SUM) for score in request.part.question.scores)
    has_other_envs = any(score.other_env for score in request.part.question.scores)
    if has_a_sum or has_other_envs or not all(each.is_built_in for each in request.part.agents.values()):
        return None
    return read_if_sound(_memo_file(request, settings), Reply)


def _resolved(part: EnvDesign, reply: Reply) -> EnvDesign:
    """Return an env's design with what the check found filled in, such as the env's id and the agents' defaults."""
    env, has_other_metrics = replace(part.env, id=reply.env_id), len({s.metric for s in part.question.scores}) > 1

    if reply.other_envs:
        scores = {name: replace(own, env=reply.other_envs.get(name, UNSET)) for name, own in part.named_scores.items()}
        part = replace(part, score=next(iter(scores.values())), scores=scores if part.scores else {})

    def resolved(score: Score) -> Score:
        must_be_named = score.metric in reply.lacking_metrics or (has_other_metrics and score.metric != RETURN)
        return replace(score, is_only_logged=must_be_named)

    return replace(
        part.with_scores(resolved),
        env=env,
        agents=reply.agents,
        evaluation=replace(part.evaluation, n_envs=part.evaluation.n_envs or env.default_copies),
    )


def _folder_among(out: Path | None, name: str, names: Collection[str]) -> Path | None:
    """Return the folder of a study. If each of several envs has a study of its own, they go under OUT/envs."""
    if out is None or len(names) == 1:
        return out
    if (out / "design.json").exists():
        raise InputError(f"{out} holds a study with another design. Choose another out=FOLDER.")
    is_unique = [slug(each).lower() for each in names].count(slug(name).lower()) == 1
    return out / "envs" / (slug(name) if is_unique else f"{slug(name)}-{digest(name)[:6]}")


def _as_vouched_for(checked: dict[str, CheckedAgent], env: EnvRequest) -> dict[str, CheckedAgent]:
    """Mark the agents in `env.handled_by` as using the study's env, since the user has said that they do."""
    return checked | {agent: replace(checked[agent], makes_its_own_env=False) for agent in env.handled_by}


class Ready(NamedTuple):
    """A study with all that is needed to check it against the store. `resolved` has its defaults written out."""

    requested: Design
    resolved: Design
    settings: Settings
    out: Path | None
    recordings: Recordings


def grouped(spec: Spec, resolved: Mapping[str, Design], checked: Mapping[str, dict[str, CheckedAgent]]) -> list[Ready]:
    """Group the spec's envs into studies. `resolved` and `checked` have the keys of `spec.envs`, in the same order."""
    with importing_from(spec.settings.import_paths):
        studies = studies_of(resolved)
    listed, ready = iter(spec.envs), []
    earlier = spec.extends and extending.finished_study(spec.extends, spec.settings.root)
    has_the_earlier_env = earlier and any(extending.is_on_the_same_envs(each, earlier) for each in studies.values())
    for name, design in studies.items():
        own = {part.name: next(listed) for part in design.envs}
        requested = replace(design, envs=[spec.envs[each].design.envs[0] for each in own.values()])
        settings = replace(
            spec.settings,
            checked={env: _as_vouched_for(checked[each], spec.envs[each]) for env, each in own.items()},
            failed_scores={
                env: score for env, each in own.items() if (score := spec.envs[each].failed_score) is not None
            },
            own_failed_scores={
                env: scores for env, each in own.items() if (scores := spec.envs[each].own_failed_scores)
            },
        )
        design, recordings = with_recorded_runs(design, is_one_of_several=len(spec.envs) > 1)
        if earlier:
            is_alone = len(studies) == 1 or not has_the_earlier_env
            design = extending.extended(design, requested, settings, earlier, is_alone=is_alone)
        ready.append(Ready(requested, design, settings, _folder_among(spec.out, name, studies), recordings))
    return ready


def _ready(spec: Spec, replies: Mapping[str, Reply]) -> list[Ready]:
    settings = replace(
        spec.settings,
        search=list(dict.fromkeys(folder for reply in replies.values() for folder in reply.search)),
        preload=list(dict.fromkeys(module for reply in replies.values() for module in reply.preload)),
        gpu_instances=next(iter(replies.values())).gpu_instances,
        gpus=max(reply.gpus for reply in replies.values()),
    )
    resolved = {
        name: replace(env.design, envs=[_resolved(env.design.envs[0], replies[name])])
        for name, env in spec.envs.items()
    }
    return grouped(replace(spec, settings=settings), resolved, {n: each.checked for n, each in replies.items()})


def _is_answered_by_the_store(start: Start) -> bool:
    """Tell whether the stored runs finish the study with no further training or evaluation."""
    study = start.study
    study.sync(store=False)
    return study.controller.finished and study.answered.keys() == study.scores.keys()


def prepare(spec: Spec, pool: Pool) -> Sequence[Start | SearchStart]:
    """Do every check that comes before training, without writing any study or run.

    The check in a worker takes seconds, because it imports torch, so its result is cached. The cached result is used
    only if the stored runs answer the question with no training and no evaluation.
    """
    settings, pool.threads = spec.settings, spec.settings.executor.threads
    requests = {name: _request(env, settings, spec.search) for name, env in spec.envs.items()}
    recalled = {name: reply for name, request in requests.items() if (reply := _recall(request, settings))}
    if len(recalled) == len(requests) and spec.search is None:
        answered = [Start.checked(*each) for each in _ready(spec, recalled)]
        if all(map(_is_answered_by_the_store, answered)):
            return answered
    replies = {name: _check_in_a_worker(pool, request, settings) for name, request in requests.items()}
    starts = [
        Start.checked(*each) if spec.search is None else SearchStart.checked(spec.search, *each)
        for each in _ready(spec, replies)
    ]
    for name, request in requests.items():
        _remember(request, replies[name], settings)
    return starts

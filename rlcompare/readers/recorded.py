"""Read the runs of a recorded agent: those of one agent on one env, from any file that `analyze` reads."""

import dataclasses
import re
from collections.abc import Collection
from pathlib import Path

from rlcompare.errors import InputError, only_keys
from rlcompare.readers.options import OPTIONS, Options
from rlcompare.readers.scores import Reading, read
from rlcompare.spec.design import Agent
from rlcompare.spec.score import RETURN, Score

READING_KEYS = [key for key in OPTIONS if key not in ("agents", "score")]
KEYS = ("recorded", "agent", "version", *READING_KEYS)


def without_version(env: str) -> str:
    return re.sub(r"-v\d+$", "", env.rpartition(":")[2]).casefold()


def _env_in_file(wanted: str, envs: Collection[str], key: str, is_one_of_several: bool) -> str:
    """Return the file's name for the study's env, which may be another version of it.

    If the file has only one env, that is accepted under any name, unless the study has several envs.
    """
    same = [env for env in envs if env == wanted.rpartition(":")[2]]
    alike = same or [env for env in envs if without_version(env) == without_version(wanted)]
    if len(alike) == 1 or (len(envs) == 1 and not is_one_of_several):
        return next(iter(alike or envs))
    present = ", ".join(filter(None, envs)) or "no env"
    raise InputError(f"it does not say which of its runs are on {wanted}. It names {present}. Choose with {key}=NAME.")


def _agent_in_file(wanted: str, agents: Collection[str], key: str, is_given: bool) -> str:
    alike = [wanted] if wanted in agents else [agent for agent in agents if agent.casefold() == wanted.casefold()]
    if len(alike) == 1 or (len(agents) == 1 and not is_given):
        return next(iter(alike or agents))
    raise InputError(f"it has no agent {wanted}, but {', '.join(list(agents)[:20])}. Choose with {key}=NAME.")


class RecordedFile:
    """The file that holds the runs of the recorded agent `name`.

    The attributes `env` and `agent` are the names that the file uses for the runs that the study takes.
    """

    def __init__(self, name: str, agent: Agent, study_env: str, is_one_of_several: bool) -> None:
        settings = agent.config
        only_keys(f"agents.{name}", settings, KEYS)
        if not isinstance(settings["recorded"], str) or not settings["recorded"]:
            raise InputError(f"recorded must name a file or a folder, not {settings['recorded']!r}.")
        self._paths = [Path(settings["recorded"]).expanduser()]
        self._options = Options(**{key: settings[key] for key in READING_KEYS if key in settings})
        self._name, self._wanted = name, settings.get("agent")
        self._study_env, self._is_one_of_several = study_env, is_one_of_several and self._options.env is None
        self.env = self.agent = ""

    def _find_the_runs(self, options: Options) -> None:
        """Set `env` and `agent` by reading all of the file's runs.

        Missing scores are tolerated, as they may be another agent's.
        """
        reading = read(self._paths, dataclasses.replace(options, score=None, failed_score=0.0))
        if any(each.is_of_episodes for each in reading.evidence):
            raise InputError(
                "it holds episodes of trained policies, and a recorded agent needs one score for each run."
            )
        found = reading.records
        place = f"envs.{self._study_env}.agents" if self._is_one_of_several else "agents"
        self.env = _env_in_file(self._study_env, found, f"{place}.{self._name}.env", self._is_one_of_several)
        wanted = self._name if self._wanted is None else str(self._wanted)
        self.agent = _agent_in_file(wanted, found[self.env], f"agents.{self._name}.agent", self._wanted is not None)

    def read(self, score: Score, name: str, is_first: bool) -> Reading:
        """Read one score. The agent's own `metric` and `score_column` apply only to the study's first score."""
        options = dataclasses.replace(self._options, score=score.rule, preferred_score=name or None)
        if not (is_first and options.wanted_metric):
            metric = None if score.metric == RETURN else score.metric
            options = dataclasses.replace(options, metric=metric, score_column=None)
        if not self.agent:
            self._find_the_runs(options)
        chosen = dataclasses.replace(options, agents=[self.agent], env=self.env or None)
        return read(self._paths, chosen, maximize=not score.lowest_is_best)

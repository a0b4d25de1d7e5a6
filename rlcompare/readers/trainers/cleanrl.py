"""Read CleanRL's runs, which are folders runs/<env>__<exp>__<seed>__<time>/ that hold TensorBoard's events."""

import re
from pathlib import Path

from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer

NAME = re.compile(r"(.+?)__(.+)__(\d+)__(\d{9,10})")


class CleanRL(Trainer):
    returns = episodic = ("charts/episodic_return", "charts/episode_reward")

    def facts(self, folder: Path) -> Facts | None:
        match = NAME.fullmatch(folder.name)
        if match is None:
            return None
        env, agent, seed, time = match.groups()
        return Facts("CleanRL's names of runs", agent=agent, env=env, seed=seed, created=float(time))

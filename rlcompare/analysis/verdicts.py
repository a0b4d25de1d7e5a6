"""Replay a controller over scores that were read."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.analysis import checks
from rlcompare.controllers import registry
from rlcompare.controllers.base import Controller
from rlcompare.controllers.family import fdr
from rlcompare.controllers.result import Result
from rlcompare.errors import InputError
from rlcompare.readers.records import Options, Record
from rlcompare.readers.scores import Reading, Table
from rlcompare.report.summary import Curve, RunRow, Summary
from rlcompare.report.wording import listed
from rlcompare.study.files import read_json

CURVE_POINTS = 100


def values(agents: checks.Agents) -> dict[str, list[float]]:
    return {agent: [record.score for record in records] for agent, records in agents.items()}


def comparable(reading: Reading) -> Table:
    """The envs that have two agents or more."""
    table = {env: agents for env, agents in reading.table.items() if len(agents) > 1}
    if not table:
        found = "; ".join(f"{next(iter(agents))}{env and ' on ' + env}" for env, agents in reading.table.items())
        raise InputError(
            f"A comparison needs two agents on one env, and there is only {found[:300]}. If the agents' names were "
            "misread, set agent_column=NAME or layout=PATTERN."
        )
    return table


def _settings(agents: checks.Agents, config: dict[str, Any]) -> dict[str, Any]:
    """`config` holds what the user gave: without a group_size, `fixed` takes every score."""
    if config["name"] == "fixed" and config.get("group_size") is None:
        sizes = {agent: len(records) for agent, records in agents.items()}
        if min(sizes.values(), default=2) < 2:
            raise InputError(
                f"controller=fixed needs several runs of each agent, and {min(sizes, key=sizes.__getitem__)} has fewer "
                "than 2. Set controller.group_size=N, or leave the controller out, to learn how many more to run."
            )
        config = config | {"group_size": sizes if len(set(sizes.values())) > 1 else max(sizes.values(), default=2)}
    return registry.complete(config)


def replayed(agents: checks.Agents, config: dict[str, Any], seed: int) -> Controller:
    checks.refuse_unsuited(agents, config["name"])
    return registry.replay(registry.build(_settings(agents, config), agents, seed), values(agents))


def score_definition(records: list[Record], options: Options) -> str:
    metric = listed(list(dict.fromkeys(record.metric for record in records)))
    curves = [record.curve for record in records if record.curve is not None]
    steps = sorted({record.steps for record in records if record.steps})
    when = f", at step {' to '.join(f'{step:,.0f}' for step in sorted({steps[0], steps[-1]}))}" if steps else ""
    if not curves:
        return f"the {'one given in the input' if metric == 'score' else f'value of {metric}'}{when}"
    kind, amount = options.reduction()
    window = curves[0].window
    point = f"mean return of {window} episodes in a row ({metric})" if window > 1 else f"value of {metric}"
    return {
        "final": f"the last {point}{when}",
        "at": f"the latest {point}{when}",
        "best": f"the best {point}{when.replace(' at ', ' up to ')}",
        "last": f"the mean of the last {amount:.0f} values of {metric}{when}",
        "area": f"the mean height of the curve of {metric}{when.replace(' at ', ' up to ')}",
    }[kind]


def curves(agents: checks.Agents) -> dict[str, list[Curve]]:
    found: dict[str, list[Curve]] = {}
    for agent, records in agents.items():
        for steps, heights in (record.curve.smoothed() for record in records if record.curve is not None):
            kept = np.unique(np.linspace(0, len(steps) - 1, CURVE_POINTS).round().astype(int))
            kept = kept[np.isfinite(heights[kept])]
            found.setdefault(agent, []).append(list(zip(steps[kept].tolist(), heights[kept].tolist(), strict=True)))
    return found


@dataclass
class Analysis:
    reading: Reading
    options: Options
    config: dict[str, Any]
    seed: int
    command: str = ""
    _controllers: dict[str, Controller] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.table = comparable(self.reading)
        self.settings = registry.complete(self.config)
        for env, agents in self.table.items():
            try:
                if self.config["name"] == "fdr":
                    checks.refuse_unsuited(agents, "fdr")
                else:
                    self._controllers[env] = replayed(agents, self.config, self.seed)
            except InputError as error:
                raise InputError(f"On {env}: {error}" if len(self.table) > 1 else str(error)) from None

    def summaries(self, *, intervals: bool = True) -> list[Summary]:
        if self._controllers:
            results = {env: each.result(intervals=intervals) for env, each in self._controllers.items()}
        else:
            settings = {key: value for key, value in self.settings.items() if key != "name"}
            scores = {env: values(agents) for env, agents in self.table.items()}
            results = fdr(scores, seed=self.seed, intervals=intervals, **settings)
        return [self._summary(env, result) for env, result in results.items()]

    def _summary(self, env: str, result: Result) -> Summary:
        agents, controller, used = self.table[env], self._controllers.get(env), result.runs
        records = [record for each in agents.values() for record in each]
        settings = _settings(agents, self.config)
        spare = "unused" if result.finished else "not yet used"
        rows = [
            RunRow(agent, i, r.seed, r.score, r.cpu_seconds, None, r.steps, i < used[agent], spare * (i >= used[agent]))
            for agent, each in agents.items()
            for i, r in enumerate(each)
        ]
        cap = controller.run_limits()[1] if controller else len(rows)
        family = (
            f"Benjamini–Hochberg on permutation tests of Welch's t (false discovery rate {self.settings.get('alpha')})"
        )
        return Summary(
            env=env,
            controller=settings,
            seed=self.seed,
            design=controller.describe() if controller else family,
            score=score_definition(records, self.options),
            result=result,
            rows=rows,
            cap=cap,
            warnings=[*self.reading.notes.warnings, *checks.warnings(agents), *self._history(agents, settings, cap)],
            command=self.command,
            config={"controller": settings, "seed": self.seed} | {k: v for k, v in vars(self.options).items() if v},
            collected_by=max(record.collected_by for record in records),
        )

    def _history(self, agents: checks.Agents, settings: dict[str, Any], cap: int) -> Iterator[str]:
        each = cap if self.settings["name"] == "safety" else cap // len(agents)
        if (most := max(map(len, agents.values()))) > each and self.settings["name"] not in ("fixed", "fdr"):
            yield (
                f"There are up to {most:,} runs of an agent, and this design takes at most {each:,}. "
                "controller=fixed would use them all, but is valid only if their number was set before anyone looked."
            )
        for file, collector in {r.file: r.collected_by for rs in agents.values() for r in rs if r.collected_by}.items():
            stored = read_json(Path(file).with_name("design.json")) or {}
            same = not stored or (stored["controller"], stored["seed"]) == (settings, self.seed)
            designs = collector, self.settings["name"]
            if (designs[0] != designs[1] or not same) and designs != ("fixed", "fdr"):
                yield (
                    f"This is a re-analysis: the scores were collected under another design ({collector}). Trying "
                    "several designs inflates the error; a study with a fresh seed gives a clean answer."
                )
                return

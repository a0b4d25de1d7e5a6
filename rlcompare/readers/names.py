"""The agent, the env and the number of a run, from its path or its name."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rlcompare.errors import InputError
from rlcompare.readers.records import Options

ENV_ID = r"[A-Za-z][\w.:-]*-v\d+"
ZOO = re.compile(rf"({ENV_ID})_(\d+)(?:_[0-9a-f-]{{8,}})?")
CLEANRL = re.compile(rf"({ENV_ID})__(.+)__(\d+)__(\d+)")
RUN_ONLY = re.compile(r"(?:seed|run|trial|rep|version|s)?[-_= ]?(\d+)|\d{4}-?\d\d-?\d\d[\d_:T-]*|[\d-]{8}", re.I)
RUN_SUFFIX = re.compile(r"(.+?)(?:[-_ .,]*(?:seed|run)[-_= ]?(\d+)|[-_ ]+s?(\d+)|[-_ ]*(\d{10}(?:\.\d+)?))", re.I)
GENERIC = {"eval", "evals", "evaluation", "evaluations", "log", "logs", "tb", "tensorboard", "monitor", "train"}


@dataclass
class Name:
    agent: str
    env: str = ""
    number: float | None = None
    seed: str | None = None


def natural(text: str) -> list[tuple[str, int]]:
    """A key that puts run_2 before run_10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,30})", text)]


def run_number(text: str) -> float | None:
    match = re.fullmatch(r"\D*(\d+)(?:[.,]0*)?", text)
    return float(match[1]) if match else None


def run_folder(folder: Path) -> Path:
    """The run that a log in this folder belongs to: logs often lie in eval/, or in tb/PPO_1/, within it."""
    above = folder.parent
    while above.name.lower() in GENERIC:
        above = above.parent
    if re.fullmatch(r"[A-Z][A-Za-z0-9]*_1", folder.name) and (
        RUN_ONLY.fullmatch(above.name) or ZOO.fullmatch(above.name)
    ):
        return above
    while folder.name.lower() in GENERIC:
        folder = folder.parent
    return folder


def _by_layout(parts: Sequence[str], layout: str) -> Name:
    fields = {"{agent}": "(?P<agent>[^/]+?)", "{env}": "(?P<env>[^/]+?)", "{seed}": "(?P<seed>[^/]+?)", "*": "[^/]*"}
    pieces = re.split(r"(\{agent\}|\{env\}|\{seed\}|\*)", layout.strip("/"))
    if any(pieces.count(field) > 1 for field in fields if field != "*"):
        raise InputError(f"layout={layout} names a field twice.")
    match = re.search(f"(?:^|/){''.join(fields.get(piece) or re.escape(piece) for piece in pieces)}$", "/".join(parts))
    if not match:
        raise InputError(f"layout={layout} does not fit the end of {os.path.join(*parts[-5:])}.")
    seed = match.groupdict().get("seed")
    return Name(match["agent"], match.groupdict().get("env") or "", seed=seed)


def _split(parts: Sequence[str]) -> tuple[list[str], Name, bool]:
    """The folders above the agent's name, the name, and whether the run's own folder is no more than a number."""
    env, number, kept = "", None, list[str]()
    for part in parts:
        if match := CLEANRL.fullmatch(part):
            return kept, Name(match[2], match[1], float(match[4]), match[3]), True
        if match := ZOO.fullmatch(part):
            env, number = match[1], float(match[2])
        elif re.fullmatch(ENV_ID, part) and not RUN_SUFFIX.fullmatch(part):
            env = part
        else:
            kept.append(part)
    numbered = number is not None
    while len(kept) > 1 and (RUN_ONLY.fullmatch(kept[-1]) or (numbered and kept[-1].lower() in GENERIC)):
        number, numbered = (None if numbered else run_number(kept[-1])), True
        kept.pop()
    last = kept.pop() if kept else env
    if not numbered and (match := RUN_SUFFIX.fullmatch(last)):
        last, number = match[1], float(match[2] or match[3] or match[4])
    return kept, Name(last, env, number), numbered


def of_runs(runs: Sequence[Sequence[str]], options: Options) -> list[Name]:
    """Runs in different places never share an agent by accident: equal names get their folders' names in front."""
    if options.layout:
        return [_by_layout(parts, options.layout) for parts in runs]
    split = [_split(parts) for parts in runs]
    times = Counter(name.agent for _, name, _ in split)
    homes = Counter(tuple(above) for above, _, _ in split)
    if len(homes) > 1 and max(times.values()) == 1 and max(homes.values()) > 1 and not any(s[2] for s in split):
        # Every run has a name of its own, as in sac/brave-sun-12, so its folder is the agent.
        split = [(above[:-1], Name(above[-1] if above else name.agent, name.env), True) for above, name, _ in split]
    places: dict[tuple[str, str], set[tuple[str, ...]]] = {}
    for above, name, _ in split:
        places.setdefault((name.env, name.agent), set()).add(tuple(above))
    depths = {key: _telling_depth(each) for key, each in places.items()}
    for above, name, _ in split:
        if depth := depths[name.env, name.agent]:
            name.agent = "/".join([*above[-depth:], name.agent])
    return [name for _, name, _ in split]


def _telling_depth(places: set[tuple[str, ...]]) -> int:
    if len(places) == 1:
        return 0
    return next(n for n in range(1, max(map(len, places)) + 1) if len({place[-n:] for place in places}) == len(places))


def of_file(path: Path, options: Options) -> tuple[str, str]:
    """The agent and env of a file that names neither. A number may be part of an agent's name, as in ppo_64.txt."""
    parts = [*Path(os.path.abspath(path)).parent.parts, path.stem]
    if options.layout:
        name = _by_layout(parts, options.layout)
        return name.agent, name.env
    name = _split(parts)[1]
    is_run = bool(RUN_ONLY.fullmatch(path.stem) or re.search(r"(seed|run)[-_= ]?\d+$", path.stem, re.I))
    if path.stem.lower() in ("score", "scores", "returns", "results", "result", *GENERIC):
        name, is_run = _split(parts[:-1])[1], True
    return name.agent if is_run else path.stem, name.env

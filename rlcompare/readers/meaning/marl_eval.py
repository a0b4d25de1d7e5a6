"""Read marl-eval's JSON: {suite: {task: {agent: {run: {step_k: {metric: [...]}, absolute_metrics: {...}}}}}}."""

import re
from collections.abc import Iterator

from rlcompare.errors import one_of
from rlcompare.readers.containers import trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Batch, NotScores, Record
from rlcompare.spec.curve import Curve

RETURNS = ("mean_episode_return", "episode_return", "return", "mean_return", "test_return_mean")


def _below(tree: trees.Tree, depth: int) -> Iterator[tuple[tuple[str, ...], trees.Tree]]:
    """Yield each value that is nested `depth` mappings deep, with the keys that lead to it."""
    if not depth:
        yield (), tree
    elif isinstance(tree, dict):
        for key, inner in tree.items():
            yield from (((key, *keys), leaf) for keys, leaf in _below(inner, depth - 1))


def is_marl_eval(tree: trees.Tree) -> bool:
    return any(re.match(r"step[_ ]?\d|absolute", keys[-1], re.IGNORECASE) for keys, _ in _below(tree, 5))


def _mean(values: trees.Tree, file: File, what: str) -> float:
    if (array := trees.as_array(values)) is None:
        raise NotScores(file.path, f"{what} is not a list of numbers")
    return float(array.mean())


def _env(suite: str, task: str, file: File) -> str:
    """Name the env. BenchMARL, which keeps a folder of scalars beside each file, calls its envs by their tasks."""
    is_benchmarls = (file.path.with_suffix("") / "scalars").is_dir() and file.options.env != f"{suite}/{task}"
    return task if is_benchmarls else f"{suite}/{task}"


def read(tree: trees.Tree, file: File) -> Iterator[Batch]:
    for (suite, task, agent, run), entries in _below(tree, 4):
        points: dict[str, list[tuple[float, float]]] = {}
        for (key, metric), values in _below(entries, 2):
            step = re.fullmatch(r"step[_ ]?(\d+)", key, re.IGNORECASE)
            if isinstance(values, list) and values and (step or key.lower().startswith("absolute")):
                counts = [v for k, v in entries[key].items() if k.lower().replace("_", "") == "stepcount"]
                at = _mean(counts or [int(step[1]) if step else 0], file, f"step_count of {key}")
                name = metric if step else f"absolute/{metric}"
                points.setdefault(name, []).append((at, _mean(values, file, f"{metric} of {key}")))
        usual = next((metric for metric in RETURNS if metric in points), None)
        metric = one_of(f"In {file.path}, metric", file.options.metric or usual, points)
        curve = Curve.of([at for at, _ in points[metric]], [value for _, value in points[metric]])
        seed = run.removeprefix("seed_") if run.startswith("seed_") else None
        record = Record(str(file.path), seed=seed, number=pieces.run_number(run), curve=curve)
        grounds = dict.fromkeys(("Runs", "Agents", "Envs"), "marl-eval's keys")
        yield Batch(file.path, file.parts, [record], agent, _env(suite, task, file), metric, grounds=grounds)

"""Find agents that earlier studies chose among their variants. Testing one on the same runs counts its luck twice."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rlcompare.spec.design import Recipe
from rlcompare.spec.encoding import digest, plain, read_if_sound
from rlcompare.store import earlier_formats
from rlcompare.store.series import Series


class Compared(NamedTuple):
    """An earlier study: its name, the names of its agents' folders of runs, and that of its baseline."""

    name: str
    series: Sequence[str]
    baseline: str | None


def _family(recipe: Recipe) -> str:
    """Hash what all variants of an agent share: the algorithm, function or command, and the task."""
    config = recipe.settings.config
    program = {key: config.get(key) for key in ("sb3", "sbx", "_target_", "command", "recorded", "seed_key")}
    return digest(plain([program, recipe.env, recipe.steps, recipe.seed]))


def _variant(recipe: Recipe) -> str:
    """Hash what tells one variant from another. A new version of the code does not count as a new variant."""
    settings = recipe.settings.without_logging().config
    return digest([recipe.agent, {key: value for key, value in settings.items() if key not in ("version", "recipe")}])


def _read_recipe(folder: Path) -> Recipe | None:
    return earlier_formats.recipe_in(folder) or read_if_sound(folder / "recipe.json", Recipe)


def chosen_among_variants(present: Mapping[str, Series], earlier: Sequence[Compared]) -> dict[str, list[str]]:
    """Find the agents that seem to have been chosen on their own runs, each with the studies that had those runs.

    An agent's rivals are its variants that the present study has left out: those beside it in such a study, and those
    that had its name in any study, as in a sweep. A single rival may simply have been its opponent, so that counts
    only if the agent now faces none of its own kind.
    """
    if any(series.recipe.settings.is_a_policy for series in present.values()):
        return {}  # Nothing says which trained policies are variants of each other.
    parent = next(iter(present.values())).home.parent
    names = {name for study in earlier for name in study.series}
    recipes = {name: recipe for name in names if (recipe := _read_recipe(parent / (Path(name).name or "-")))}
    families = {name: _family(recipe) for name, recipe in recipes.items()}
    kept, found = {_variant(series.recipe) for series in present.values()}, {}
    for agent, series in present.items():
        own_names, family = {folder.name for folder in series.known_folders}, _family(series.recipe)
        choosing = [study for study in earlier if own_names & set(study.series) and study.baseline not in own_names]
        beside = {name for study in choosing for name in study.series if name != study.baseline}
        variants = (name for name in recipes if families[name] == family)
        rivals = {_variant(recipes[name]) for name in variants if name in beside or recipes[name].agent == agent} - kept
        faces_its_own_kind = sum(_family(other.recipe) == family for other in present.values()) > 1
        if choosing and len(rivals) >= (2 if faces_its_own_kind else 1):
            found[agent] = [study.name for study in choosing]
    return found

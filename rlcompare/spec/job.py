"""What the config asks for, and what one worker is asked to do."""

from pathlib import Path

from msgspec import Struct

from rlcompare.spec.design import Design, Recipe
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import Engine, Source, SourceFile
from rlcompare.spec.search import SearchRequest, SearchRun
from rlcompare.spec.settings import FailedScore, Live, Settings


class EnvRequest(Struct, frozen=True):
    """One env of a `Spec`, before a worker has checked it.

    Attributes:
        design: The design of a study of this env alone.
        gymnasium: Whether Gymnasium can make the env.
        demo: The warm-up and the rollout of budget=demo. It is empty under any other budget.
        handled_by: The commands that apply the env's arguments and wrappers by themselves.
        failed_score: What a failed run counts as on this env, if it has a value of its own.
        own_failed_scores: The same for each score that has a value of its own, by the score's name.
    """

    design: Design
    gymnasium: bool = True
    demo: dict[str, int] = {}
    handled_by: tuple[str, ...] = ()
    failed_score: FailedScore | None = None
    own_failed_scores: dict[str, FailedScore] = {}


class Spec(Struct, frozen=True):
    """A validated config. `envs` go by the names under which they were listed, and `out` is None for the default."""

    envs: dict[str, EnvRequest]
    settings: Settings
    out: Path | None = None
    extends: Path | None = None
    search: SearchRequest | None = None


class Job(Struct, frozen=True):
    """All that a worker needs to train one run, or to evaluate its kept policies.

    Attributes:
        folder: The folder of the attempt.
        run_folder: The folder of the run that is trained or evaluated.
        expected: The files that must still be as the study's other runs found them.
        label: The study's name for people.
        env_name: What the study's trials call the env. It is empty unless the study has several.
        checks_the_env: Whether a command is ended if it uses another env than the study's.
        engine: What the study's check chose. It is None where the run must verify the engine on its own machine.
        snapshot_min: The minutes between snapshots, or None for a run that has none.
        in_search: Which run of a search this is, if it is one.
    """

    recipe: Recipe
    plan: Plan
    study: str
    seed: int
    evaluation_seed: int
    folder: Path
    run_folder: Path
    source: Source | None = None
    expected: list[SourceFile] = []
    search: list[str] = []
    only_evaluates: bool = False
    live: Live = Live()
    label: str = ""
    env_name: str = ""
    import_paths: list[str] = []
    checks_the_env: bool = False
    engine: Engine | None = None
    snapshot_min: float | None = None
    in_search: SearchRun | None = None

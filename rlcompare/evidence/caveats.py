"""What qualifies a verdict, as data. Only `report` puts a caveat into words."""

from collections.abc import Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.compat import StrEnum


class Kind(StrEnum):
    """Each comment gives the caveat's `subjects` and `figures`, where it has any."""

    # How the runs were collected.
    DEMO = "demo"
    REANALYSIS = "reanalysis"  # The earlier designs.
    INCOMPLETE = "incomplete"  # runs, planned
    FAILED_RUNS = "failed_runs"  # score, runs
    REUSED_RUNS = "reused_runs"  # runs, of
    KEPT_RUNS = "kept_runs"  # The files that changed.
    MIXED_VERSIONS = "mixed_versions"  # What differs, then its versions.
    LOST_ATTEMPTS = "lost_attempts"  # A count for each outcome.
    RUN_WARNING = "run_warning"  # The warning; runs
    DAMAGED_FILES = "damaged_files"  # The files.
    WRAPPED_SCORES = "wrapped_scores"  # runs, of
    ZOO_ENTRY = "zoo_entry"  # The entry, which is for another version of the env.
    ZOO_STEPS = "zoo_steps"  # steps, budget
    ZOO_SAMPLES = "zoo_samples"
    SHARED_COPIES = "shared_copies"  # copies
    UNSEEN_ENV = "unseen_env"
    ASSUMED_METRIC = "assumed_metric"  # The metric.
    UNLIKE_CURVES = "unlike_curves"  # The rule; least, most. `agents` holds the one with the least, then the other.
    RECORDED = "recorded"  # The file; runs
    RECORDED_IN_ORDER = "recorded_in_order"  # The file; runs
    RECORDED_ENV = "recorded_env"  # The file's env, then the study's.
    RECORDED_STEPS = "recorded_steps"  # steps, budget
    EXTENSION = "extension"  # studies, total
    COMPUTE_CAP = "compute_cap"  # cap, spent, after_next, at_most
    TUNED = "tuned"  # budget
    UNTUNED = "untuned"
    UNCUT = "uncut"
    FAILED_TRIALS = "failed_trials"  # runs, of
    AT_THE_EDGE = "at_the_edge"  # The settings.
    CHOSEN_ON_THESE_RUNS = "chosen_on_these_runs"  # The earlier studies.
    # How the episodes of trained policies were played or paired.
    REPEATED_BLOCKS = "repeated_blocks"  # size
    DOUBTED_POLICY = "doubted_policy"  # The doubt, in sentences.
    ROWS_IN_GROUPS = "rows_in_groups"  # The column that tells the groups apart.
    PAIRED_BY_START = "paired_by_start"  # The column that names the start.
    PAIRED_IN_ORDER = "paired_in_order"
    INTERLEAVED = "interleaved"  # groups
    # How their learning curves were made comparable.
    SHARED_GRID = "shared_grid"  # The rule; points, start, end
    NEAR_GRID = "near_grid"  # The rule; points, start, end, offset
    SHARED_BUDGET = "shared_budget"  # The rule; end
    UNLIKE_POINTS = "unlike_points"  # The rule, then each agent's number of episodes in words.
    CURVE_SPACING = "curve_spacing"  # points, spacing
    REACHED_AT_ONCE = "reached_at_once"
    # How they were read.
    UNKNOWN_DIRECTION = "unknown_direction"  # The file.
    GUESSED_ENCODING = "guessed_encoding"  # The file.
    THINNED_CURVES = "thinned_curves"  # points
    THINNED_OWN_CURVES = "thinned_own_curves"  # The rule; points
    MERGED_NAMES = "merged_names"  # The other spelling.
    MERGED_SPELLINGS = "merged_spellings"  # One spelling, and then the one that was kept.
    MAY_BE_A_MEAN = "may_be_a_mean"  # The row's place.
    MISSING_SCORES = "missing_scores"  # score
    LOST_RUNS = "lost_runs"  # runs
    SHORT_RUNS = "short_runs"  # Their places; runs
    POOLED_FILES = "pooled_files"  # Their names.
    ENVS_BY_SCALE = "envs_by_scale"  # The envs.
    OTHER_READING = "other_reading"  # A rule that takes those envs for parts of the agents' names.
    # Why a suite of scores was judged as it was.
    ONE_LOOK = "one_look"  # interims
    REPLAYED_AS_COLLECTED = "replayed_as_collected"  # The controller that collected them.
    REPLAYED_ON_REQUEST = "replayed_on_request"
    REPLAYED_FOR_TOO_FEW = "replayed_for_too_few"  # The env; interims
    # What the scores show.
    REPEATED_SEEDS = "repeated_seeds"
    REPEATED_SCORES = "repeated_scores"
    SHARED_SCORES = "shared_scores"  # `agents` holds pairs, one after another.
    UNEQUAL_STEPS = "unequal_steps"  # least, most
    UNUSED_RUNS = "unused_runs"  # runs, taken, and for a suite envs
    UNEQUAL_SPREADS = "unequal_spreads"  # ratio. `agents` holds pairs.
    OUTLIERS = "outliers"
    CONSTANT_SCORES = "constant_scores"
    # A caveat that was stored only in words.
    WORDED = "worded"  # The sentence.


# The figures that count runs or attempts. They add up when several envs have the same caveat.
COUNTS = {
    Kind.INCOMPLETE: ("runs", "planned"),
    Kind.FAILED_RUNS: ("runs",),
    Kind.REUSED_RUNS: ("runs", "of"),
    Kind.RUN_WARNING: ("runs",),
    Kind.WRAPPED_SCORES: ("runs", "of"),
    Kind.LOST_RUNS: ("runs",),
}


class Caveat(Struct, frozen=True, omit_defaults=True):
    """`envs` is for a caveat that concerns only some of a suite's envs, and `scores` likewise for a study's scores."""

    kind: Kind
    agents: tuple[str, ...] = ()
    subjects: tuple[str, ...] = ()
    figures: dict[str, int | float] = {}
    envs: tuple[str, ...] = ()
    scores: tuple[str, ...] = ()

    @property
    def content(self) -> tuple[object, ...]:
        return self.kind, self.agents, self.subjects, self.envs, *self.figures.items()

    def times(self, envs: int) -> "Caveat":
        """Return the caveat that stands for this one on so many envs."""
        counts = self.figures if self.kind is Kind.LOST_ATTEMPTS else COUNTS.get(self.kind, ())
        return replace(self, figures={name: x * envs if name in counts else x for name, x in self.figures.items()})


def over_scores(caveats: Mapping[str, Sequence[Caveat]]) -> list[Caveat]:
    """Merge the caveats that several scores share. Each names its scores, unless it has them all."""
    found: dict[object, tuple[Caveat, list[str]]] = {}
    for name, own in caveats.items():
        for caveat in distinct(list(own)):
            found.setdefault(caveat.content, (caveat, []))[1].append(name)
    return [replace(each, scores=() if len(names) == len(caveats) else tuple(names)) for each, names in found.values()]


def distinct(caveats: list[Caveat]) -> list[Caveat]:
    return list({each.content: each for each in caveats}.values())

"""Take the name of one folder, file or column apart into a seed, a time, what was measured, and the rest."""

import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rlcompare.readers import known_names, vocabulary
from rlcompare.readers.records import Parts

EDGES = "-_ .,=:;"  # What stands between the words of a name.
WORD_START, WORD_END = r"(?<![^\W_])", r"(?![^\W_])"  # Like \b, but an underscore also ends a word.

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
TIME = re.compile(
    r"""(?<!\d)(?:
        (?:19|20)\d\d (?P<dash>[-_.]?) [01]\d (?P=dash) [0-3]\d                     # 2024-03-01
            (?:[-_T\ .]{0,2} [0-2]\d (?:[-_:.h]?[0-5]\d){1,2} (?:[._]\d{6})?)?      # and perhaps 15:20:00.123456
      | (?<!\d\.) [0-3]\d [-_.] [0-3]\d [-_.] 20\d\d                                # 01-03-2024,
            (?![-_.][01]\d[-_.][0-3]\d[-_T\ .]\d\d[-_:.]\d\d)                       # unless its year begins a date
            (?:[-_T\ .]{1,2} [0-2]\d (?:[-_:.]?[0-5]\d){1,2})?
      | (?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) \d\d_\d\d-\d\d-\d\d     # TensorBoard's Mar01_15-20-00
      | [0-2]\d (?P<colon>[-:]) [0-5]\d (?P=colon) [0-5]\d                          # 15-20-00
      | 1\d{9} (?:\d{3}|\.\d+)?                                                     # seconds or milliseconds since 1970
    )(?!\d)""",
    re.VERBOSE,
)
UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4,12})+"
HASH = r"(?=[a-f]*\d)(?=\d*[a-f])[0-9a-f]{8,}"  # It has both a digit and a letter.
ID = re.compile(rf"{WORD_START}(?:{UUID}|{HASH}){WORD_END}")
JOB = re.compile(rf"{WORD_START}(?:job|slurm|pid|id)[-_]?\d{{4,}}{WORD_END}", re.IGNORECASE)
RESUMED = re.compile(rf"{WORD_START}(?:resumed?|continued?|cont|part[-_]?\d+)$", re.IGNORECASE)
# As in seed3, seed=3 or seed(3). SB3 may append a counter, as in seed3_1, and a script may append its process id.
SEED = re.compile(r"(?:random_(?=seed=))?seeds?[-_= :(]{0,2}(\d+)\)?(?![.\d]\d)(?:_(?:1?\d|\d{5,})$)?", re.IGNORECASE)
NOT_AFTER_A_ROBOT = r"(?<!cheetah.)(?<!walker.)(?<!quadruped.)(?<!humanoid.)(?<!dog.)"  # cheetah_run is an env.
# As in run3, trial_3, s3 or Lightning's version_3.
RUN = re.compile(
    rf"{WORD_START}(?:(?:{NOT_AFTER_A_ROBOT}run|trial|rep|repeat)[-_= ]?|s-?|sd"
    rf"|^version_)(\d+)(?![^\W_]|\.\d)(?:_1?\d$)?",
    re.IGNORECASE,
)
# A folder whose name has only these words says what kind of file is in it, and does not name an agent.
PLACES = (
    vocabulary.FILES | vocabulary.EVALUATION | vocabulary.RETURNS | {"train", "training", "loss", "losses", "metrics"}
)


@dataclass(frozen=True)
class Piece:
    """The components of one name.

    Attributes:
        name: What is left without its seed, its time and any id.
        seed: The number of a seed or of a run, and `is_seed` says which of the two it is.
        time: A number that puts the runs in the order of their times.
    """

    name: str
    seed: str | None = None
    is_seed: bool = False
    time: float | None = None


def cut(name: str, start: int, end: int) -> str:
    """Remove a span from a name, together with the separator that it leaves over."""
    before, after = name[:start], name[end:]
    return (before + after.lstrip(EDGES) if before[-1:] in EDGES else before + after).strip(EDGES)


@functools.lru_cache(maxsize=100_000)
def _in_order_of_time(text: str) -> float:
    """Turn a date or a time into a number that grows with it. In 01-03-2024, the day is taken to come first."""
    digits = re.sub(r"\D", "", text)
    if text[:3] in MONTHS:
        digits = f"{MONTHS.index(text[:3]) + 1:02d}{digits}"
    elif re.match(r"\d\d[-_.]\d\d[-_.]20\d\d", text):
        day, month = digits[:2], digits[2:4]
        digits = digits[4:8] + (month + day if int(month) <= 12 else day + month) + digits[8:]
    return float(digits[:14].ljust(14, "0"))


def parse(part: str, runs_too: bool = True) -> Piece:
    """Take a name apart. Without `runs_too`, a run's number such as s2 or run1 is left in the name."""
    name, time = part, None
    while match := ID.search(name) or JOB.search(name):
        name = cut(name, *match.span())
    while match := TIME.search(name):
        time = time or _in_order_of_time(match[0])
        name = cut(name, *match.span())
    is_numbered = SEED.search(name) or RUN.search(name)
    if is_numbered and (match := RESUMED.search(name)):
        name = cut(name, *match.span())
    seed = SEED.search(name)
    match = seed or (RUN.search(name) if runs_too else None)
    if match is None:
        return Piece(name, time=time)
    return Piece(cut(name, *match.span()), match[1].lstrip("0") or "0", seed is not None, time)


def run_number(text: str) -> float | None:
    """Read a run's number from text such as 3, 3.0 or run_3."""
    if text.isdecimal():
        return float(text)
    match = re.fullmatch(r"\D*(\d+)(?:[.,]0*)?", text)
    return float(match[1]) if match else None


def without_number(name: str) -> str:
    """Remove a number that stands alone at the end, as in ppo_3."""
    return re.sub(r"(^|[-_ ]+)\d+$", "", name)


def is_place(name: str) -> bool:
    """Tell whether a name only says what kind of file is there, as eval and tb_logs do."""
    return bool(name) and PLACES.issuperset(vocabulary.words(name))


def is_size(number: int) -> bool:
    """Tell whether a number is a power of two from 16 up, and so more likely a batch size or a width than a seed."""
    return number >= 16 and number.bit_count() == 1


def _spans_of_measuring_words(name: str) -> list[tuple[int, int]]:
    """Find each stretch of words, such as eval_rewards, that could all say what was measured."""
    spans: list[tuple[int, int]] = []
    for word in re.finditer(r"[^\W_]+", name):
        if not word[0].isalpha() or not vocabulary.is_measure(word[0]) or word[0].lower() in ("env", "seeds"):
            continue
        continues_a_stretch = bool(spans) and not name[spans[-1][1] : word.start()].strip(EDGES)
        start = spans.pop()[0] if continues_a_stretch else word.start()
        spans.append((start, word.end()))
    return spans


def _names_what_was_measured(before: str, words: str, after: str) -> bool:
    """Tell whether these words, between the other two parts of a name, are a measure and not the agent's name."""
    rest = parse(after).name
    only_a_number_follows = not without_number(rest)
    if not before and only_a_number_follows and vocabulary.is_quantity(words):  # As in losses_3.
        return True
    is_at_an_edge = not before or only_a_number_follows or known_names.is_env(rest)
    if is_at_an_edge and any(map(is_place, vocabulary.words(words))):  # As in sac_eval_seed0.
        return True
    return not after and before[-1:].isdecimal() and bool(parse(before).seed)  # As in sac_seed0_entropy.


def split_measure(name: str) -> tuple[str, str]:
    """Split a name into the run's label and what was measured: sac_eval_rewards_seed0 gives sac_seed0 and eval_rewards.

    Names such as max_entropy_sac and double_q_learning stay whole.
    """
    if vocabulary.is_measure(name) and not re.search(r"\d", name):
        return "", name
    measures: list[str] = []
    for start, end in reversed(_spans_of_measuring_words(name)):
        if _names_what_was_measured(name[:start].strip(EDGES), name[start:end], name[end:].strip(EDGES)):
            measures.insert(0, name[start:end])
            name = cut(name, start, end)
    return name, "_".join(measures)


def common_root(paths: Sequence[Parts]) -> int:
    """Count the folders with which all these paths begin. The last part of a path never counts."""
    if not paths:
        return 0
    return min(len(os.path.commonprefix(list(paths))), min(map(len, paths)) - 1)

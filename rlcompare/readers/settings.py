"""Find the agent, the env and the seed among a run's settings, under the keys that people commonly use."""

import re

from rlcompare.readers import vocabulary
from rlcompare.readers.records import Facts, Settings

# The keys for each role are in order of preference, in lower case, and without dashes or underscores. A dotted key also
# matches if it ends in one of them.
KEYS = {
    "agent": "algo algorithm alg algoname algorithmname agentname method algo.name algorithm.name agent.name agent "
    "agent.target expname experimentname",
    "env": "mapname envargs.key envid envname gymid env.id env.name taskname task.name env environment task game "
    "scenario",
    "seed": "seed randomseed",
}
BOOKKEEPING = frozenset(
    """
    seed seeds logger logging save saving checkpoint ckpt resume video render verbose debug progress print quiet device
    devices cuda gpu gpus cpu cpus threads workers port host hostname node pid rank job slurm id ids idx index uuid
    token hash git commit date timestamp created wandb tensorboard tb track tracking project entity group tag tags notes
    note comment description run trial hydra version command argv packages study vec status state
    """.split()
)
PLACES = frozenset("dir dirs directory logdir path paths folder file filename output out".split())
INPUTS = frozenset("data dataset pretrained teacher expert demo demos init conf".split())
REPORTING = frozenset("log logs eval test time repeat".split())
HOW_OFTEN = frozenset(
    "interval freq frequency every level n num episodes nepisode envs start end learner runner".split()
)


def key_of(role: str, settings: Settings) -> str | None:
    """Return the key of the setting that gives the agent, the env or the seed, as `role` asks, or None."""
    plain = {re.sub(r"[-_+~ ]", "", key).lower(): key for key in sorted(settings, key=len, reverse=True)}
    for name in KEYS[role].split():
        for spelling in (name, *(each for each in reversed(plain) if each.endswith(f".{name}"))):
            value = settings.get(plain.get(spelling, ""), "")
            if value and value.lower() not in ("none", "null", "true", "false") and not value.startswith(("<", "${")):
                return plain[spelling]
    return None


def facts_of(source: str, settings: Settings) -> Facts:
    """Split a run's settings into its agent, its env, its seed and the remaining hyperparameters."""
    keys = {role: key_of(role, settings) for role in KEYS}
    agent, env, seed = (settings[key] if key else "" for key in keys.values())
    domain = settings.get("domain_name") or settings.get("domain")
    if domain and env and domain not in env:  # The Control Suite names an env by two keys.
        env = f"{domain}-{env}"
    rest = {key: value for key, value in settings.items() if key not in keys.values()}
    naming = {key: settings[key] for key in keys.values() if key}
    return Facts(source, rest, agent, env, seed if seed.isdecimal() else None, naming=naming)


def spelled(value: str) -> str:
    """Normalise a setting's value, so that 3e-4 and 0.0003 are the same."""
    try:
        return f"{float(value):g}" if re.search(r"[.e]", value) else value
    except ValueError:
        return value


def is_incidental(key: str) -> bool:
    """Tell whether a setting is bookkeeping, such as where and when a run was made, and does not affect what it does.

    For example, run_name, log_interval and save_dir are incidental. env.name, log_std_init and dataset_path are not.
    """
    words = set(vocabulary.words(key.rpartition(".")[2]))
    sections = {word for section in key.split(".")[:-1] for word in vocabulary.words(section)}
    if sections & {"logger", "logging", "wandb", "hydra", "git", "checkpoint"} or words & BOOKKEEPING:
        return True
    if words & PLACES:
        return not words & INPUTS
    if "name" in words:
        return words <= {"name", "exp", "experiment", "log", "model"} and not (words == {"name"} and sections)
    return bool(words & REPORTING) and words <= REPORTING | HOW_OFTEN

"""Check and rewrite the overrides that Hydra would refuse or silently misread, above all the list of agents."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, open_dict

from rlcompare.agents.registry import TRAINERS
from rlcompare.config.unknown_keys import NEW_NAMES, PLAIN_KEYS, SEARCH_KEYS
from rlcompare.errors import InputError, one_of, suggestion
from rlcompare.spec.style import STYLE_KEYS

PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
SCORING = ("score_rule", "score_log", "score_metric", "score_pattern")
DODGED = "given"
QUOTES = " '\""


def choices(group: str, folders: Sequence[Path]) -> list[str]:
    return sorted({path.stem for folder in folders for path in (folder / group).glob("*.yaml")})


def _is_an_sb3_agent(name: str, folders: Sequence[Path], above: tuple[str, ...] = ()) -> bool:
    """Tell whether an agent's file, or a file that it extends, names an SB3 or SBX algorithm."""
    for path in (folder / "agents" / f"{name}.yaml" for folder in folders):
        with suppress(OSError, ValueError, yaml.YAMLError, AttributeError, TypeError):  # Hydra will say what is wrong.
            settings = yaml.safe_load(path.read_bytes())
            parents = [
                each.partition("@")[0].rpartition("/")[2]
                for each in settings.get("defaults", [])
                if isinstance(each, str)
            ]
            extends_one = (_is_an_sb3_agent(each, folders, (*above, name)) for each in parents if each not in above)
            return "sb3" in settings or "sbx" in settings or any(extends_one)
    return False


def agents_that_take_any_key(overrides: Sequence[str], user_folders: Sequence[Path]) -> set[str]:
    """Return the SB3 agents whose settings the command line changes.

    These agents may be given any key, because their constructors check the keys.
    """
    variants = (re.fullmatch(r"\+*agents@agents\.([\w-]+)=(.*)", override) for override in overrides)
    files = {variant[1]: variant[2] for variant in variants if variant}
    changed = {override.split(".")[1] for override in overrides if override.startswith("agents.")}
    return {name for name in changed if _is_an_sb3_agent(files.get(name, name), [CONFIGS, *user_folders])}


def with_recorded_agents(overrides: Sequence[str], user_folders: Sequence[Path]) -> list[str]:
    """Rewrite the overrides so that `agents.NAME.recorded=FILE` creates an agent, whether or not `agents` lists it.

    Such an agent is removed from the list, since Hydra would look for a config file of that name.
    """
    known = choices("agents", [CONFIGS, *user_folders])
    defining = r"\+*agents(?:@agents\.([\w-]+)=|\.([\w-]+)(?:=|\._target_=|\.command=))"
    defined = {match[1] or match[2] for each in overrides if (match := re.match(defining, each))}
    named = {match[1] for each in overrides if (match := re.match(r"\+*agents\.([\w-]+)\.recorded=", each))}
    recorded = named - set(known) - defined

    def without_recorded(group: re.Match[str]) -> str:
        return f"[{','.join(name for name in group[1].split(',') if name.strip(QUOTES) not in recorded)}]"

    words = []
    for override in overrides:
        if override.startswith("agents="):
            override = re.sub(r"\[([^\]]*)\]", without_recorded, override)
        elif override.lstrip("+").startswith(tuple(f"agents.{name}." for name in recorded)):
            key, _, value = override.lstrip("+").partition("=")
            # Quote a path, as Hydra refuses many of its characters. A value with a comma stays bare, so it can sweep.
            is_bare_path = key.endswith(".recorded") and not re.search(r"[,'\"]|\$\{", value)
            override = f"++{key}='{value}'" if is_bare_path else f"++{key}={value}"
        words.append(override)
    return words


def allow_keys_of_swept_groups(overrides: Sequence[str]) -> list[str]:
    """Prefix ++ to the keys of swept groups, so that `-m controller=pac,safety controller.sigma=1` works.

    Hydra first applies such a key to the group's default choice, which may not have it.
    """
    pairs = [override.partition("=")[::2] for override in overrides]
    swept = {
        key for key, value in pairs if key in ("controller", "executor", "budget", "env") and re.search(r"[,(]", value)
    }
    return [f"++{each}" if each.startswith(tuple(f"{group}." for group in swept)) else each for each in overrides]


def allow_any_argument(override: str, agents: Collection[str], any_agent: bool) -> str:
    """Prefix ++ to an override such as `agents.sac.tau=0.01` or `env.kwargs.x=1`, so that the user needs no +.

    The constructors check those names later. A user's agent declares its settings in its file, so Hydra can check them.
    But a multirun applies overrides before it knows its agents, and so it sets `any_agent` to allow every agent's keys.
    """
    if re.match(r"(?:env\.kwargs|evaluation\.env|executor\.(?:sbatch|per_agent))\.[\w.-]+=", override):
        return f"++{override}"
    if re.match(rf"search\.(?:{'|'.join(SEARCH_KEYS)})[.=]", override):
        return f"++{override}"
    if text := re.fullmatch(r"(style\.(?:labels|colors)\.[\w-]+)=([^'\"].*)", override):
        # Hydra's grammar refuses many characters of a label or a colour, unless they are quoted.
        return "++{}='{}'".format(text[1], text[2].replace("'", r"\'").replace("${", r"\${"))
    if re.match(rf"style\.(?:{'|'.join(STYLE_KEYS)})[.=]", override):
        return f"++{override}"
    match = re.match(r"agents\.([\w-]+)\.([\w.]+)=", override)
    is_open = match is not None and (any_agent or match[1] in agents or match[2] in ("version", "engine", *SCORING))
    return f"++{override}" if is_open else override


def dodge_folders(override: str, config_dir: Path | None) -> str:
    """Move an override under a temporary key if `config_dir` has a folder with its key's name.

    Hydra treats every folder of --config-dir as a config group, so `out=x` would fail next to a folder named out.
    `undodge` moves the value back.
    """
    key, _, value = override.partition("=")
    if config_dir is None or key not in (*PLAIN_KEYS, *NEW_NAMES, "envs") or not (config_dir / key).is_dir():
        return override
    is_the_users_group = key in NEW_NAMES and value in choices(key, [config_dir])
    return override if is_the_users_group else f"++{DODGED}.{override}"


def undodge(config: DictConfig) -> DictConfig:
    """Move the values that `dodge_folders` set aside back to their own keys, in place, and return the config."""
    with open_dict(config):
        config.merge_with(config.pop(DODGED, {}))
    return config


def check_overrides(overrides: Sequence[str], user_folders: Sequence[Path], tuned: Collection[str]) -> None:
    """Refuse the mistakes that can be seen before Hydra composes the config.

    A user's config file may not have the name of a built-in one, unless it is the file of one of the `tuned` agents.
    """
    for folder in user_folders:
        for group in ("agents", "env", "controller", "executor", "budget"):
            for name in set(choices(group, [folder])) & set(choices(group, [CONFIGS])):
                if folder.resolve() != CONFIGS and not (group == "agents" and name in tuned):
                    raise InputError(
                        f"{folder / group / name}.yaml has the name of a built-in, so Hydra would ignore it. "
                        f"Rename it, for instance to my_{name}.yaml."
                    )
    known = choices("agents", [CONFIGS, *user_folders])
    for key, _, value in (override.partition("=") for override in overrides):
        if key in ("controller", "executor", "budget") and re.fullmatch(r"\w+", value):
            one_of(key, value, choices(key, [CONFIGS, *user_folders]))
        if key != "agents" or "(" in value:
            continue
        if "[" not in value:
            raise InputError(
                f"agents={value} does not name a list, and a study compares at least two agents. "
                f"Write 'agents=[{value if ',' in value else f'{value},OTHER'}]', with the quotes."
            )
        for group in re.findall(r"\[([^\]]*)\]", value):
            check_list([name.strip(" '\"") for name in group.split(",") if name.strip()], known, user_folders)


def check_list(names: list[str], known: list[str], user_folders: Sequence[Path]) -> None:
    """Refuse a list of agents that has a repeated name, an unknown one, or one that Hydra would read as a value."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"agents lists {name} twice. To compare an agent with a variant of itself, write "
                f"'agents=[{name}]' +agents@agents.variant={name} agents.variant.learning_rate=1e-3."
            )
        if re.fullmatch(r"[-+]?[\d_.]+(e[-+]?\d+)?|nan|-?inf|true|false|null", name, re.IGNORECASE):
            raise InputError(f"Hydra takes {name} for a value, so it cannot name an agent. Use agent_{name}.")
        if name not in known and "/" not in name:
            raise InputError(
                f"There is no agent {name!r}.{suggestion(name, known)} The agents are: {', '.join(known)}.\n"
                f"Your own goes in DIR/agents/{name}.yaml, with --config-dir DIR."
            )
        for path in (folder / "agents" / f"{name}.yaml" for folder in user_folders):
            if path.exists():
                _check_header(path)


def _check_header(path: Path) -> None:
    """Check that an agent's file is plain UTF-8 and begins with the right `# @package` line."""
    try:
        text = path.read_bytes().decode()
    except UnicodeDecodeError:
        raise InputError(f"{path} is not in UTF-8, which Hydra needs. Save it again as UTF-8.") from None
    if text.startswith("\ufeff"):
        raise InputError(f"{path} begins with a byte-order mark, which hides its header. Save it as plain UTF-8.")
    header = re.match(r"(?:\s*#\s*@.*\n)*?\s*#\s*@package[\s:]+(\S+)", text)
    if header is None or header[1] != f"agents.{path.stem}":
        raise InputError(
            f"The first line of {path} must be '# @package agents.{path.stem}'. "
            "Otherwise Hydra merges it into another agent."
        )


def check_agents(agents: Any, least: int = 2) -> None:
    """Check that the composed `agents` maps at least `least` names to agents, each of exactly one kind."""
    if not isinstance(agents, dict) or any(not isinstance(settings, dict) for settings in agents.values()):
        raise InputError(
            "A setting is directly under agents, and so belongs to no agent. Each agent's file must begin with "
            "'# @package agents.NAME', and an override names its agent, as in agents.sac.learning_rate=1e-3."
        )
    for name, settings in agents.items():
        kinds = [kind for kind in TRAINERS if kind in settings]
        if kinds[1:] == ["recorded"]:
            if kinds[0] in ("sb3", "sbx"):
                raise InputError(f"{name} is a built-in agent. Give the recorded one another name, as in {name}_paper.")
            kinds.pop()  # It is a setting of the user's own function or command.
        if not kinds:
            raise InputError(
                f"agents.{name} has settings ({', '.join(settings)}) but nothing to train. List it, as in "
                f"'agents=[{','.join(agents)}]', or give it a _target_ or a command."
            )
        if len(kinds) > 1:
            raise InputError(f"agents.{name} has both {kinds[0]} and {kinds[1]}; an agent is one or the other.")
    if len(agents) < least:
        raise InputError(f"A study compares at least two agents, not {len(agents)}. Write 'agents=[sac,ppo]'.")

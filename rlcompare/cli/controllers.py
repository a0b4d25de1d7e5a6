"""Turn a subcommand's keys into a request for a controller."""

import dataclasses
from pathlib import Path

import yaml

from rlcompare.analysis.judge import Request
from rlcompare.cli.keys import Arguments
from rlcompare.controllers.registry import CONTROLLERS, Choice
from rlcompare.errors import InputError, one_of, whole
from rlcompare.spec.encoding import with_numbers


def _from_file(name: str, folder: Path) -> Choice:
    """Read the config of a user's controller from controller/NAME.yaml in `folder`."""
    path = folder / "controller" / f"{name}.yaml"
    one_of("controller", name, [*CONTROLLERS, *sorted(each.stem for each in path.parent.glob("*.yaml"))])
    try:
        config = with_numbers(yaml.safe_load(path.read_bytes()))
    except yaml.YAMLError as error:
        raise InputError(f"{path} cannot be read: {' '.join(str(error).split())}") from None
    if not isinstance(config, dict) or not config.keys() & {"name", "_target_"}:
        raise InputError(f"{path} must name a class, as in _target_: my_module.MyController.")
    return Choice(config)


def import_paths(arguments: Arguments) -> list[str]:
    """Return the folders from which a user's controller may be imported."""
    return [str(Path.cwd()), str(arguments.config_dir.resolve())]


def request_of(arguments: Arguments) -> Request:
    """Return the test that the arguments ask for: its controller, options, seed, requirement and scores."""
    options = dict(arguments.controller)
    name, target = options.pop("name", None), options.pop("_target_", None)
    controller = None
    if target is not None:
        controller = Choice({"name": name, "_target_": str(target)})
    elif name is not None:
        controller = Choice({"name": name}) if str(name) in CONTROLLERS else _from_file(str(name), arguments.config_dir)
    seed = arguments.keys.get("seed")
    request = Request(controller, options, None if seed is None else whole("seed", seed, 0))
    return dataclasses.replace(request, require=arguments.keys.get("require")).for_scores(arguments.keys.get("score"))

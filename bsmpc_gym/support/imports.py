"""Code that may not be there: the optional extras, and users' own classes.

A user's folder is never put on ``sys.path``, where a stray ``coverage.py`` would answer some library's optional import.
A module is loaded from it only if the user names it, or if one of the user's modules or stored models asks for it.
"""

import sys
import traceback
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bsmpc_gym.support.checks import InputError

_EXTRAS = {  # what each is for, and the modules that it brings
    "cluster": ("a Dask scheduler", ["distributed"]),
    "commonroad": ("a CommonRoad file", ["commonroad", "lxml", "shapely"]),
    "highway-env": ("a scenario of highway-env", ["highway_env"]),
    "sumo": ("a scenario of SUMO", ["libsumo", "sumo"]),
    "rl": ("an RL policy", ["stable_baselines3"]),
}
_MACHINERY = ("importlib", "_frozen_importlib", "pkgutil")
_UNPICKLERS = ("pickle", "joblib.numpy_pickle", "torch.serialization", "stable_baselines3.common.save_util")
_FOLDERS: dict[str, str] = {}  # of the user's top-level modules


def require_extra(extra: str) -> None:
    """Say what to install if an extra is missing. Nothing is imported."""
    purpose, modules = _EXTRAS[extra]
    if not all(find_spec(module) for module in modules):
        raise InputError(f'{purpose} needs the {extra} extra: pip install "bsmpc-gym[{extra}]"')


def instantiate(what: str, spec: str, settings: Mapping[str, Any]) -> Any:
    """An object of the class ``module:Class``. Whatever its module or its constructor raises is told in one line."""
    module, _, name = spec.rpartition(":")
    if module.endswith(".py") or Path(module).name != module:
        example = f"{Path(module).stem}:{name}"
        raise InputError(f"{what} {spec!r}: name the module, not its file, as in {example}, and work in its folder")
    allow_module(module, Path.cwd())
    try:
        return getattr(import_module(module), name)(**settings)
    except Exception as error:  # users' code can raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"cannot make {what} {spec!r}: {cause}{_place(error, module)}") from error


def allow_module(module: str, folder: Path) -> None:
    """Let a module be imported from this folder, if it is there and no installed package has its name."""
    top = module.partition(".")[0]
    allow({top: str(folder)} if top.isidentifier() and PathFinder.find_spec(top, [str(folder)]) else {})


def allow(folders: Mapping[str, str]) -> None:
    """Let each of these top-level modules be imported from its folder, and stored models find their classes."""
    _FOLDERS.update(folders)
    if _OwnModules not in sys.meta_path:
        sys.meta_path.append(_OwnModules)


def allowed() -> dict[str, str]:
    """What another process must `allow` in order to import the same."""
    return dict(_FOLDERS)


class _OwnModules:
    @staticmethod
    def find_spec(name: str, path: object, target: object = None) -> ModuleSpec | None:
        callers = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(sys._getframe(1)))
        importer = next((caller for caller in callers if caller.partition(".")[0] not in _MACHINERY), "")
        default = str(Path.cwd()) if importer in _UNPICKLERS else ""
        folder = _FOLDERS.get(name) or _FOLDERS.get(importer.partition(".")[0], default)
        if spec := PathFinder.find_spec(name, [folder]) if folder and path is None else None:
            _FOLDERS[name] = folder
        return spec


def _place(error: Exception, module: str) -> str:
    """The last line of that module which the error passed through, if any."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_globals.get("__name__") == module]
    return f" (line {lines[-1]} of {module})" if lines else ""

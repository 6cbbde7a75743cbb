"""The API reference: an entry for each name that the package exports, and for each env that it registers."""

import dataclasses
import inspect
import re
from typing import Any, get_type_hints

import gymnasium
from sphinx.application import Sphinx

import bsmpc_gym
from bsmpc_gym.world.town.observation import TownView

SECTIONS = {
    "agents": "Agents",
    "planning": "Planning",
    "prediction": "Prediction",
    "envs": "Envs and scenarios",
    "world": "Envs and scenarios",
    "simulators": "Envs and scenarios",
    "town": "Towns",
    "evaluation": "Studies",
    "learning": "Reinforcement learning",
    "rendering": "Drawing",
    "support": "Errors",
}
ARRAY = re.compile(r"[~\w.]*ndarray\[tuple\[[^]]*\], [~\w.]*dtype\[[^]]*\]\]")
FIELD = re.compile(r"^    ([a-z]\w*): (.+?)(?:  # (?!noqa|type:)(.*))?$", re.MULTILINE)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_entries)
    app.connect("autodoc-process-docstring", _add_fields)
    app.connect("autodoc-process-signature", _shorten)
    app.connect("autodoc-skip-member", _skip)


def _add_entries(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "docs/site/api":
        return
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for spec in gymnasium.registry.values():
        if str(spec.entry_point).startswith("bsmpc_gym."):
            path = str(spec.entry_point).replace(":", ".")
            entry = f'``gymnasium.make("{spec.id}")`` makes this env:\n\n.. autoclass:: {path}\n   :members:'
            sections[_section(path)].append(entry)
    for name in bsmpc_gym.__all__:
        thing = getattr(bsmpc_gym, name)
        entry = f".. autoclass:: {name}\n   :members:" if inspect.isclass(thing) else f".. autofunction:: {name}"
        sections[_section(thing.__module__)].append(entry)
    results = get_type_hints(bsmpc_gym.compare)["return"]
    for thing in (results, TownView):
        entry = f".. autoclass:: {thing.__module__}.{thing.__name__}\n   :members:"
        sections[_section(thing.__module__)].append(entry)
    for title, entries in sections.items():
        source[0] += "\n\n".join(["", f"{title}\n{'-' * len(title)}", *entries, ""])


def _section(path: str) -> str:
    package, module = path.split(".")[1:3]
    return SECTIONS["town" if module in ("town", "urban") else package]


def _is_record(thing: Any) -> bool:
    return inspect.isclass(thing) and (dataclasses.is_dataclass(thing) or issubclass(thing, tuple))


def _add_fields(app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """A record's fields, each with the comment that gives its unit and meaning in the source."""
    if _is_record(thing):
        for field, declared, comment in FIELD.findall(inspect.getsource(thing).partition("\n    def ")[0]):
            plain = comment.replace("*", r"\*").replace("|", r"\|")
            lines += ["", f"- **{field}** (``{declared.partition(' = ')[0]}``){': ' * bool(plain)}{plain}", ""]


def _shorten(app: Sphinx, kind: str, name: str, thing: Any, options: Any, *parts: str | None) -> Any:
    """A record's fields are listed beneath it, and NumPy's types are long to spell out."""
    if parts[0] is None:
        return None
    signature, result = (ARRAY.sub("ndarray", part or "") for part in parts)
    return ("", "") if _is_record(thing) else (signature, result)


def _skip(app: Sphinx, kind: str, name: str, thing: Any, skip: bool, options: Any) -> bool:
    """Every public method is listed, be it without a docstring, and no field is listed twice."""
    return name.startswith("_") or not (inspect.isroutine(thing) or isinstance(thing, property))

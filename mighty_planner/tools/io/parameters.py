"""ROS parameter files, and `name=value` from the command line."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.io.text import read_text

MAX_BYTES = 200_000
_MAX_ENTRIES = 20_000  # aliases can make a small file very large
_SECTION = "ros__parameters"
OF_EVERY_NODE = ("use_sim_time", "qos_overrides", "start_type_description_service")


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_parameters(path: str | Path) -> dict[str, Any]:
    """The planner's parameters in a file, by dotted name."""
    return parse_parameters(read_text(path, MAX_BYTES), str(path))


def parse_parameters(text: str, source: str) -> dict[str, Any]:
    """Take keys nested or dotted, under any node's name or under none. A named node wins over a wildcard."""
    try:
        sections = _sections(_load(text))
        ours = {node: values for node, values in sections.items() if _is_ours(node, values)} or sections
        wildcards = _merged({node: values for node, values in ours.items() if "*" in node})
        values = wildcards | _merged({node: values for node, values in ours.items() if "*" not in node})
        _check_names(values)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return values


def parse_assignment(text: str) -> tuple[str, Any]:
    """`limits.v_max=4`, ROS's `limits.v_max:=4`, or `fence.min=[0,0,1]` with or without the brackets."""
    name, equals, value = text.partition("=")
    name, value = name.removesuffix(":").strip(), value.strip()
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    default = {parameter.name: parameter.value for parameter in Config().parameters()}.get(name)
    if isinstance(default, tuple):
        return name, value.strip("[]()").replace(",", " ").split()
    if isinstance(default, bool):
        return name, yaml.SafeLoader.bool_values.get(value.lower(), value)
    return name, value.strip("'\"")


def plain_values(config: Config) -> dict[str, Any]:
    """By dotted name, with lists for vectors, as YAML and ROS take them."""
    return {p.name: list(p.value) if isinstance(p.value, tuple) else p.value for p in config.parameters()}


def format_parameters(config: Config) -> str:
    """A parameter file that gives exactly this configuration."""
    return yaml.safe_dump({"/**": {_SECTION: plain_values(config)}}, sort_keys=False, default_flow_style=None)


def _load(text: str) -> Any:
    try:
        documents = [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{line}{error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not YAML that can be read: {str(error).splitlines()[0]}") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError("expected one YAML mapping of parameters, such as 'limits: {v_max: 4}'")
    return documents[0]


def _sections(document: dict[Any, Any]) -> dict[str, dict[str, Any]]:
    """Values by node, then by dotted name. Keys outside any `ros__parameters` belong to the node ''."""
    sections: dict[str, dict[str, Any]] = {}
    for keys, value in _leaves(document):
        start = keys.index(_SECTION) + 1 if _SECTION in keys else 0
        name = ".".join(keys[start:])
        if not name and value is None or name.partition(".")[0] in OF_EVERY_NODE:
            continue
        if not start and (misspelt := difflib.get_close_matches(_SECTION, keys, 1, 0.8)):
            raise InputError(f"unknown key {misspelt[0]!r}; the nearest is {_SECTION!r}, with two underscores")
        values = sections.setdefault("/".join(keys[: max(start - 1, 0)]), {})
        if values.setdefault(name, value) is not value:
            raise InputError(f"{name} is given twice")
    return sections


def _leaves(document: dict[Any, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    pending: list[tuple[tuple[str, ...], Any]] = [((), document)]
    for count, (keys, value) in enumerate(pending):
        if isinstance(value, dict):
            pending.extend(((*keys, str(key).strip()), inner) for key, inner in value.items())
        elif isinstance(value, list) and any(isinstance(entry, list | dict | tuple) for entry in value):
            raise InputError(f"{keys[-1]} must be a value or a flat list")
        else:
            yield keys, value
        if len(pending) > _MAX_ENTRIES or len(keys) > 20:
            raise InputError(f"too many entries, or nested too deep, after {count} keys")


def _is_ours(node: str, values: dict[str, Any]) -> bool:
    """A robot's file may also hold the sections of its driver and its odometry."""
    groups = {parameter.name.partition(".")[0] for parameter in Config().parameters()}
    named = not node or any(word in node for word in ("*", "mighty", "planner", "setpoint"))
    return named or any(name.partition(".")[0] in groups for name in values)


def _merged(sections: dict[str, dict[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for node, values in sections.items():
        for name, value in values.items():
            if name in merged and merged[name] != value:
                raise InputError(f"{name} is {value!r} under {node!r} and {merged[name]!r} under another node")
            merged[name] = value
    return merged


def _check_names(values: dict[str, Any]) -> None:
    """Values are checked later, with those from other files, since some must agree with each other."""
    known = {parameter.name for parameter in Config().parameters()}
    groups = {name.partition(".")[0] for name in known}
    for name in [name for name, value in values.items() if name in groups and value is None]:
        del values[name]  # a group whose entries are all commented out
    Config().with_values({name: value for name, value in values.items() if name not in known})

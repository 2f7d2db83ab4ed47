"""Corridor problems and their results, one JSON object a line. docs/method.md lists the keys."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mighty_planner.common.jit import Array
from mighty_planner.errors import InputError
from mighty_planner.optimization.problem import Problem, Reference
from mighty_planner.tools.io.text import read_text
from mighty_planner.trajectory.limits import Limits
from mighty_planner.trajectory.spline import Spline

MOST_BYTES = 100_000_000
MOST_LEGS = 1000
MOST_FACES = 50_000
_LARGEST = 1e8
_LIMIT_RANGE = (1e-3, 1e6)
_T = TypeVar("_T")
Name = str | int


class Result(NamedTuple):
    """A solver's answer: a spline, or None and the reason."""

    spline: Spline | None
    reason: str
    solve_ms: float


def read_problems(path: str | Path) -> dict[Name, Problem]:
    """By id, in the file's order."""
    return _read_lines(path, _problem)


def read_results(path: str | Path) -> dict[Name, Result]:
    """By id, in the file's order."""
    return _read_lines(path, _result)


def result_of(name: Name, spline: Spline | None, reason: str, solve_ms: float) -> dict[str, Any]:
    """The JSON object of a result."""
    if spline is None:
        return {"id": name, "error": reason, "solve_ms": solve_ms}
    knots = [dict(zip("pva", knot)) for knot in spline.knots.tolist()]
    return {"id": name, "knots": knots, "durations": spline.durations.tolist(), "solve_ms": solve_ms}


def as_lines(objects: Iterable[dict[str, Any]]) -> str:
    return "".join(json.dumps(entry) + "\n" for entry in objects)


def _read_lines(path: str | Path, convert: Callable[[dict[str, Any]], _T]) -> dict[Name, _T]:
    entries: dict[Name, _T] = {}
    for number, line in enumerate(read_text(path, MOST_BYTES).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            entry = _object(json.loads(line), "a line", "id")
            if not isinstance(entry["id"], str | int):
                raise InputError("id must be text or a whole number")
            if entry["id"] in entries:
                raise InputError(f"the id {entry['id']!r} is used twice")
            entries[entry["id"]] = convert(entry)
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too long a number, or too deep")
            raise InputError(f"{path}, line {number}: not one JSON object on one line ({cause})") from None
    if not entries:
        raise InputError(f"{path} is empty")
    return entries


def _problem(entry: dict[str, Any]) -> Problem:
    _object(entry, "a problem", "start", "goal", "path", "corridor", "limits")
    polytopes = _list(entry["corridor"], "corridor")
    if not 0 < len(polytopes) <= MOST_LEGS:
        raise InputError(f"corridor must hold 1 to {MOST_LEGS} polytopes")
    corridor = [_numbers(faces, f"corridor[{i}]", (-1, 4)) for i, faces in enumerate(polytopes)]
    if sum(map(len, corridor)) > MOST_FACES:
        raise InputError(f"corridor has more than the limit of {MOST_FACES} faces")
    if not all(faces[:, :3].any(axis=1).all() for faces in corridor):
        raise InputError("corridor has a face whose normal is zero")
    path = _numbers(entry["path"], "path", (-1, 3))
    if len(path) != len(corridor) + 1:
        raise InputError(f"path has {len(path)} points, but {len(corridor)} polytopes need {len(corridor) + 1}")
    references = [_reference(value, len(corridor)) for value in _list(entry.get("references", []), "references")]
    start, goal = _knot(entry["start"], "start"), _knot(entry["goal"], "goal")
    return Problem(start, goal, path, corridor, _limits(entry["limits"]), references=references)


def _result(entry: dict[str, Any]) -> Result:
    solve_ms = float(_numbers(entry.get("solve_ms", 0), "solve_ms", ()))
    if not entry.get("knots"):
        return Result(None, str(_object(entry, "a result with no knots", "error")["error"]), solve_ms)
    knots = np.array([_knot(knot, "a knot") for knot in _list(entry["knots"], "knots")])
    durations = _numbers(entry.get("durations"), "durations", (len(knots) - 1,))
    if not (len(durations) and (durations > 0).all()):
        raise InputError("durations must be above zero")
    return Result(Spline(knots, durations), "", solve_ms)


def _limits(value: Any) -> Limits:
    """A misspelt limit is refused, since it would otherwise go unenforced."""
    limits = {}
    for name, number in _object(value, "limits", "v_max").items():
        if name not in (*Limits._fields, "mass"):
            raise InputError(f"unknown limit {name!r}; the limits are mass, {', '.join(Limits._fields)}")
        limits[name] = float(_numbers(number, name, ()))
        least, most = _LIMIT_RANGE
        if not (0 if name == "thrust_min" else least) <= limits[name] <= most:
            raise InputError(f"{name} must be between {least:g} and {most:g}")
    mass = limits.pop("mass", None)
    for name in limits.keys() & {"thrust_min", "thrust_max"}:
        if mass is None:
            raise InputError("thrust limits are in newtons, and need a mass")
        limits[name] /= mass
    return Limits(**limits)


def _reference(value: Any, path_segments: int) -> Reference:
    vertex = _object(value, "a reference", "vertex")["vertex"]
    if type(vertex) is not int or not 0 < vertex < path_segments:
        raise InputError("a reference's vertex must be the index of an inner point of the path")
    position, velocity = (_numbers(value[key], f"a reference's {key}", (3,)) if key in value else None for key in "pv")
    if position is None and velocity is None:
        raise InputError("a reference needs p or v")
    return Reference(vertex, position, velocity)


def _knot(value: Any, where: str) -> Array:
    state = _object(value, where, *"pva")
    return np.array([_numbers(state[key], f"{key} of {where}", (3,)) for key in "pva"])


def _object(value: Any, where: str, *keys: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a JSON object")
    for key in keys:
        if key not in value:
            raise InputError(f"{where} lacks {key!r}")
    return value


def _list(value: Any, where: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{where} must be a list")
    return value


def _numbers(value: Any, where: str, shape: tuple[int, ...]) -> Array:
    """Finite numbers of a shape, in which -1 stands for any count."""
    try:
        cells = np.array(value, dtype=object)
    except ValueError:
        cells = np.array(None)
    fits = cells.ndim == len(shape) and all(want in (-1, have) for want, have in zip(shape, cells.shape))
    if not (fits and all(type(cell) in (int, float) for cell in cells.flat)):
        wanted = f"{'rows of ' * (len(shape) - 1)}{shape[-1]} numbers" if shape else "a number"
        raise InputError(f"{where} must be {wanted}")
    if not all(abs(cell) <= _LARGEST for cell in cells.flat):
        raise InputError(f"{where} must be finite, and at most {_LARGEST:g} in size")
    return cells.astype(float)

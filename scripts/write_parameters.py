"""Rewrites config/defaults.yaml and the tables in docs/parameters.md from config.py."""

import json
from dataclasses import fields
from pathlib import Path

from mighty_planner.config import Config, Parameter

ROOT = Path(__file__).parents[1]
MARK = "<!-- What follows is written by scripts/write_parameters.py. -->\n"


def groups() -> list[tuple[str, str, list[Parameter]]]:
    config = Config()
    return [
        (g.name, getattr(config, g.name).__doc__, [p for p in config.parameters() if p.name.startswith(f"{g.name}.")])
        for g in fields(config)
    ]


def allowed(parameter: Parameter) -> str:
    if parameter.allowed and not isinstance(parameter.value, str):
        return "{:g} to {:g} {}".format(*parameter.allowed, parameter.unit).strip()
    return ", ".join(parameter.allowed)


def defaults_yaml() -> str:
    lines = ["# Every parameter, at its default. Written by scripts/write_parameters.py.", "/**:", "  ros__parameters:"]
    for name, meaning, parameters in groups():
        lines += ["", f"    # {meaning}", f"    {name}:"]
        for p in parameters:
            lines.append(f"      # {p.meaning}{f' ({allowed(p)})' if p.allowed else ''}")
            lines.append(f"      {p.name.partition('.')[2]}: {json.dumps(p.value)}")
    return "\n".join(lines) + "\n"


def reference() -> str:
    lines = [(ROOT / "docs/parameters.md").read_text(encoding="utf-8").partition(MARK)[0] + MARK.strip()]
    for name, meaning, parameters in groups():
        lines += ["", f"## {name}", "", meaning, "", "| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
        lines += [f"| `{p.name}` | `{json.dumps(p.value)}` | {allowed(p)} | {p.meaning} |" for p in parameters]
    return "\n".join(lines) + "\n"


def files() -> dict[Path, str]:
    return {ROOT / "config/defaults.yaml": defaults_yaml(), ROOT / "docs/parameters.md": reference()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")

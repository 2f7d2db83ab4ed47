"""Lists what a checkout offers its users. Run it in a release's checkout to freeze that: python interface.py > FILE."""

import contextlib
import enum
import inspect
import io
import json
import re
import sys
from importlib import import_module
from pathlib import Path

COMMANDS = ("sim", "plan", "replay", "solve", "campaign", "bench", "export", "doctor")


def interface(root):
    """Each entry is a list. Those of arguments and message fields are in order."""
    import mighty_planner

    found = {"parameters": [parameter.name for parameter in mighty_planner.Config().parameters()]}
    for name in mighty_planner.__all__:
        found |= _members(name, getattr(mighty_planner, name))
    for command in COMMANDS:
        found[f"flags of {command}"] = _flags(root, command)
    for file in root.glob("launch/*.py"):
        found[f"arguments of {file.name}"] = sorted(re.findall(r'^ +"(\w+)": \(', file.read_text(), re.MULTILINE))
    for file in root.glob("msg/*.msg"):
        lines = (" ".join(line.partition("#")[0].split()) for line in file.read_text().splitlines())
        found[f"fields of {file.name}"] = list(filter(None, lines))
    found["executables"] = sorted(file.stem for file in root.glob("mighty_planner/**/*_node.py"))
    # From the manual, since the nodes need ROS. The tests over DDS use these names on the nodes themselves.
    rows = re.findall(r"^\| (`.*?`) \|", (root / "docs/topics.md").read_text(), re.MULTILINE)
    found["nodes, topics and services"] = sorted(set(re.findall(r"`(.*?)`", " ".join(rows))))
    return found


def _members(name, kind):
    if issubclass(kind, enum.Enum):
        return {f"members of {name}": [f"{member.name}={member.value}" for member in kind]}
    public = {key: value for key, value in vars(kind).items() if not key.startswith("_")}
    calls = {f"{name}.{key}": getattr(kind, key) for key in public if inspect.isfunction(getattr(kind, key))}
    calls |= {} if issubclass(kind, Exception) else {name: kind}
    signatures = {f"signature of {key}": list(inspect.signature(call).parameters) for key, call in calls.items()}
    return {f"members of {name}": sorted(public), **signatures}


def _flags(root, command):
    module = re.search(r"mighty = ([\w.]+):main", (root / "setup.cfg").read_text())[1]
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        import_module(module).main([command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", text.getvalue().partition("\n\n")[0])))


if __name__ == "__main__":
    sys.path.insert(0, "")
    print(json.dumps(dict(sorted(interface(Path.cwd()).items()))).replace('], "', '],\n "'))

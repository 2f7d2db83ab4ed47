"""MIGHTY: Hermite-spline trajectory planning for quadrotors. The names in `__all__` are the public API."""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# colcon generates mighty_planner.msg into another folder of the same name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

_PUBLIC = {
    "config": ("Config",),
    "errors": ("InputError",),
    "planner": ("Planner",),
    "px4.stream": ("Setpoint", "SetpointStream"),
    "trajectory.commit": ("Commit",),
    "trajectory.spline": ("Spline",),
    "types": ("Calibration", "Event", "MovingObstacle", "Odometry", "Scan", "State", "Status", "Waypoint"),
}
__all__ = sorted(name for names in _PUBLIC.values() for name in names)


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command line and the setpoint node load only what they need."""
    for module, names in _PUBLIC.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

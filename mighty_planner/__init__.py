"""MIGHTY: Hermite-spline trajectory planning for quadrotors."""

from pkgutil import extend_path

# colcon generates mighty_planner.msg into another folder of the same name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

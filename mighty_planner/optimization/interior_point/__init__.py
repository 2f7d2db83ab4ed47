"""The default solver: Newton steps on a banded system, with hard constraints."""

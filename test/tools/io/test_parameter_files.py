import re
import runpy
from pathlib import Path

import pytest

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.io.parameters import read_parameters

ROOT = Path(__file__).parents[3]


def test_the_reference_and_the_defaults_are_those_of_the_code():
    for path, text in runpy.run_path(str(ROOT / "scripts/write_parameters.py"))["files"]().items():
        assert path.read_text(encoding="utf-8") == text, "run: python scripts/write_parameters.py"
    values = read_parameters(ROOT / "config/defaults.yaml")
    assert list(values) == [p.name for p in Config().parameters()] and Config().with_values(values) == Config()


def test_a_vehicle_needs_about_ten_settings_and_the_shipped_ones_can_take_off():
    values = read_parameters(ROOT / "config/vehicle.yaml")
    config = Config().with_values(values)
    assert len(values) <= 12 and config.fence.min[2] < config.px4.takeoff_height < config.fence.max[2]
    assert config.fence.min[2] > config.vehicle.radius + config.vehicle.tracking_margin


def test_every_parameter_is_read_somewhere():
    source = "".join(
        p.read_text(encoding="utf-8") for p in (ROOT / "mighty_planner").rglob("*.py") if p.name != "config.py"
    )
    assert [p.name for p in Config().parameters() if not re.search(rf"\.{p.name.split('.')[1]}\b", source)] == []


@pytest.mark.parametrize("namespace", ["px4 1", "/1", "a//b", "é"])
def test_a_bad_px4_namespace_is_refused(namespace):
    with pytest.raises(InputError, match="px4.namespace"):
        Config().with_values({"px4.namespace": namespace})

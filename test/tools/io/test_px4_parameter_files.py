"""The PX4 parameter files in config/."""

from pathlib import Path

import pytest

from mighty_planner.errors import InputError
from mighty_planner.tools.io.px4_parameters import read_px4_parameters

CONFIG = Path(__file__).parents[3] / "config"


@pytest.mark.parametrize("mode", ["vision", "gnss", "gnss_vision"])
def test_they_hold_no_gains_and_switch_off_no_failsafe(mode):
    values = read_px4_parameters(CONFIG / f"px4_{mode}.params")
    assert not [name for name in values if name.startswith(("MC_", "MPC_", "CBRK_"))]
    assert values["NAV_RCL_ACT"] == 3 and not {"NAV_DLL_ACT", "COM_RCL_EXCEPT", "COM_RC_IN_MODE"} & set(values)
    assert bool(values["EKF2_EV_CTRL"] & 8) == (values["EKF2_GPS_CTRL"] == 0) == (mode == "vision")
    assert (values["EKF2_HGT_REF"] == 3) == (mode == "vision")


@pytest.mark.parametrize("file", sorted(CONFIG.glob("*.params")), ids=lambda file: file.name)
def test_each_line_is_one_that_qgroundcontrol_loads_and_the_manual_explains(file):
    manual = (CONFIG.parent / "docs/px4.md").read_text()
    for line in file.read_text().splitlines():
        if not line.startswith("#"):
            vehicle, component, name, value, kind = line.split("\t")
            assert (vehicle, component, kind) == ("1", "1", "9" if "." in value else "6") and f"`{name}`" in manual


def test_a_file_from_windows_reads_alike_and_a_bad_line_is_named(tmp_path):
    original, file = CONFIG / "px4_vision.params", tmp_path / "mine.params"
    file.write_bytes(original.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_px4_parameters(file) == read_px4_parameters(original)
    for line in ("1\t1\tNAV_RCL_ACT\t3;ls\t6", "1\t1\tCOM_OF_LOSS_T\tnan\t9", "NAV_RCL_ACT,3"):
        file.write_text(f"# a comment\n{line}\n")
        with pytest.raises(InputError, match="line 2"):
            read_px4_parameters(file)

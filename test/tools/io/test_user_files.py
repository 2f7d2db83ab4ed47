import pytest

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.tools.io.output import whole_path, write_whole
from mighty_planner.tools.io.parameters import format_parameters, parse_assignment, parse_parameters, read_parameters

CLEAN = "/**:\n  ros__parameters:\n    limits:\n      v_max: 4.0  # m/s²\n    fence.max: [1000.0, 50.0, 5.0]\n"
EXPECTED = Config().with_values({"limits.v_max": 4.0, "fence.max": (1000.0, 50.0, 5.0)})
NESTED_ALIASES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n}: &a{n} {{{', '.join(f'k{k}: *a{n - 1}' for k in range(9))}}}\n" for n in range(1, 12)
)


def config_of(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return Config().with_values(read_parameters(tmp_path / "p.yaml"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("4.0", "4").replace("1000.0", "1e3"),
        CLEAN.replace("/**", "/uav1/anything") + "    use_sim_time: true\n    movers:\n",
        "uav1:\n" + "".join(f"  {line}\n" for line in CLEAN.replace("/**", "planner").splitlines()),
        "limits.v_max: 4\nfence: {max: [1e3, 50, 5]}",
        "planner:\n  ros__parameters: {limits.v_max: 4}\n" + CLEAN.replace("4.0", "9"),
        CLEAN + "dlio_odom_node:\n  ros__parameters: {frames/odom: odom}\n",
    ],
)
def test_a_parameter_file_as_people_save_it(tmp_path, content):
    assert config_of(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    "content, cause",
    [
        (CLEAN.replace("v_max", "vmax"), "'limits.vmax'; the nearest is 'limits.v_max'"),
        ("node:\n  ros__parameters: {limts.v_max: 4}", "nearest is 'limits.v_max'"),
        (CLEAN.replace("ros__", "ros_"), "two underscores"),
        (CLEAN.replace("4.0", "4,5"), "must be a number, not '4,5'"),
        (CLEAN.replace("4.0", ".nan"), "must be a number"),
        (CLEAN.replace("    limits", "\tlimits"), "line 3.*spaces"),
        (CLEAN + "    limits: {a_max: 3}\n", "line 6: 'limits' is given twice"),
        (CLEAN + "    limits.v_max: 3\n", "given twice"),
        (CLEAN.replace("/**", "a") + CLEAN.replace("/**", "b").replace("4.0", "3"), "under another node"),
        (CLEAN.encode("cp1252"), "line 4: not UTF-8"),
        (CLEAN[:-5], "line 5"),
        ("", "expected one YAML mapping"),
        pytest.param("#" * 300_000, "larger than the limit", id="large"),
        pytest.param("[" * 1000, "not YAML", id="deep"),
        pytest.param(NESTED_ALIASES, "too many entries", id="aliases"),
    ],
)
def test_a_bad_parameter_file_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        config_of(tmp_path, content)


@pytest.mark.parametrize("speed, fence", [("limits.v_max=4", "[1e3,50,5]"), ("limits.v_max:=4.0", "1000, 50, 5")])
def test_assignments(speed, fence):
    words = [speed, f"fence.max={fence}", "movers.track=True"]
    assert Config().with_values(dict(map(parse_assignment, words))) == EXPECTED


def test_formatted_parameters_read_back():
    config = EXPECTED.with_values({"planner.smoothness": 1e-5, "movers.track": False})
    assert Config().with_values(parse_parameters(format_parameters(config), "text")) == config


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    write_whole(tmp_path / "new" / "out.txt", "earlier")
    with pytest.raises(KeyboardInterrupt), whole_path(tmp_path / "new" / "out.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in (tmp_path / "new").iterdir()] == [("out.txt", "earlier")]
    with pytest.raises(InputError, match="a file is in the way"):
        write_whole(tmp_path / "new" / "out.txt" / "inner", "")

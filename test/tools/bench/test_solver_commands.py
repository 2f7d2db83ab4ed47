"""mighty solve and mighty bench, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from mighty_planner.tools.cli.main import main

SHARED = Path(__file__).parents[4] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared, with the problems and the judge, is absent")
REST = {"v": [0, 0, 0], "a": [0, 0, 0]}
ROOM = [[1, 0, 0, 6], [-1, 0, 0, 1], [0, 1, 0, 1], [0, -1, 0, 1], [0, 0, 1, 1], [0, 0, -1, 1]]
PROBLEM = {
    "id": "hall",
    "start": {"p": [0, 0, 0], **REST},
    "goal": {"p": [5, 0, 0], **REST},
    "path": [[0, 0, 0], [2, 0, 0], [5, 0, 0]],
    "corridor": [ROOM, ROOM],
    "limits": {"v_max": 2, "a_max": 5, "j_max": 20},
}


def line(**changes):
    return json.dumps(PROBLEM | changes) + "\n"


def solve(folder, text, *options, encoding="utf-8"):
    (folder / "in.jsonl").write_bytes(text.encode(encoding))
    out = folder / "out.jsonl"
    status = main(["solve", str(folder / "in.jsonl"), "--out", str(out), *options])
    return status, [json.loads(entry) for entry in out.read_text().splitlines()] if out.exists() else None


@needs_shared
@pytest.mark.parametrize(
    "name, solver, travel, jerk",
    [
        ("replan", "newton", 4.33, 31.5),
        ("complex", "newton", 9.25, 40.5),
        ("corner", "newton", 14.67, 40.5),
        ("replan", "lbfgs", 4.55, 40.5),
        ("complex", "lbfgs", 9.67, 40.5),
        ("corner", "lbfgs", 14.67, 40.5),
    ],
)
def test_reference_problems_pass_the_judge(tmp_path, name, solver, travel, jerk):
    problems, out = str(SHARED / "problems" / f"{name}.jsonl"), str(tmp_path / "out.jsonl")
    assert main(["solve", problems, "--out", out, "--solver", solver]) == 0
    command = [sys.executable, str(SHARED / "judge" / "score_solutions.py"), problems, out]
    verdict = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    figures = dict(word.split("=") for word in verdict.split()[1:])
    assert float(figures["travel"]) <= travel and float(figures["jerk"]) <= jerk


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_on_windows_gives_the_same_spline(tmp_path, encoding):
    clean = solve(tmp_path, line())[1][0]
    status, (result,) = solve(tmp_path, "\r\n" + line().replace("\n", "\r\n\r\n"), encoding=encoding)
    assert status == 0 and result["knots"] == clean["knots"]


def test_unsolvable_problem_gets_an_error_and_the_rest_are_solved(tmp_path):
    status, results = solve(tmp_path, line(id="far", goal={"p": [50, 0, 0], **REST}) + line())
    assert status == 1 and "goal is outside" in results[0]["error"] and results[1]["knots"]


def test_references_and_settings_reach_the_solver(tmp_path):
    usual = solve(tmp_path, line())[1][0]
    assert sum(solve(tmp_path, line(), "--set", "planner.smoothness=100")[1][0]["durations"]) > sum(usual["durations"])
    knots = solve(tmp_path, line(references=[{"vertex": 1, "v": [0.5, 0.5, 0]}]))[1][0]["knots"]
    assert any(knot["v"] == pytest.approx([0.5, 0.5, 0], abs=0.01) for knot in knots)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "is empty"),
        (line()[:50], "line 1: not one JSON object"),
        ("[" * 100_000, "line 1: not one JSON object"),
        ("[1]", "must be a JSON object"),
        (line() + line(), "line 2: the id 'hall' is used twice"),
        (line(limits={"v_max": 2, "amax": 1}), "unknown limit 'amax'"),
        (line(limits={"v_max": -2}), "v_max must be between"),
        (line(limits={"v_max": "2"}), "v_max must be a number"),
        (line(limits={"v_max": 2, "thrust_max": 12}), "need a mass"),
        (line(start={"p": [0, 0, float("nan")], **REST}), "p of start must be finite"),
        (line(goal={"p": [5, 0, 0]}), "goal lacks 'v'"),
        (line(path=[[0, 0, 0], [5, 0, 0]]), "2 polytopes need 3"),
        (line(corridor=[ROOM, [[1, 0, 0, 1], [1, 0]]]), "corridor[1] must be rows of 4 numbers"),
        (line(corridor=[ROOM, [[0, 0, 0, 1]]]), "normal is zero"),
        (line(corridor=[ROOM] * 1001), "1 to 1000 polytopes"),
        (line(references=[{"vertex": 2, "p": [0, 0, 0]}]), "inner point"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_file_gets_one_line_and_no_output(tmp_path, capsys, text, cause):
    assert solve(tmp_path, text) == (2, None)
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def test_results_never_overwrite_the_problems(tmp_path):
    problems = tmp_path / "in.jsonl"
    problems.write_text(line())
    assert main(["solve", str(problems), "--out", str(problems)]) == 2 and problems.read_text() == line()


def test_bench_scores_a_peer_beside_both_solvers(tmp_path):
    pytest.importorskip("matplotlib")
    honest = solve(tmp_path, line(id=1) + line(id=2) + line(id=3))[1]
    hasty = honest[1] | {"durations": [0.9 * duration for duration in honest[1]["durations"]]}
    (tmp_path / "a|b.jsonl").write_text(f"{json.dumps(honest[0])}\n{json.dumps(hasty)}\n")
    files = ["--problems", str(tmp_path / "in.jsonl"), "--peer", str(tmp_path / "a|b.jsonl")]
    assert main(["bench", *files, "--out", str(tmp_path)]) == 0
    rows = json.loads((tmp_path / "bench.json").read_text())["compare"]
    assert [row["valid"] for row in rows] == ["3 of 3", "3 of 3", "1 of 3"]
    assert r"a\|b.jsonl" in (tmp_path / "bench.md").read_text()
    assert (tmp_path / "speeds.png").read_bytes().startswith(b"\x89PNG")


def test_bench_runs_its_own_experiments(tmp_path):
    pytest.importorskip("matplotlib")
    assert main(["bench", "corner", "references", "smoothness", "segments", "--out", str(tmp_path)]) == 0
    tables = json.loads((tmp_path / "bench.json").read_text())
    assert {row["valid"] for name in ("corner", "references", "smoothness") for row in tables[name]} == {"1 of 1"}
    assert all(row["position error, m"] < 0.0041 and row["velocity error, m/s"] < 0.16 for row in tables["references"])
    assert max(row["segments"] for row in tables["segments"] if row["solver"] == "newton") >= 200


@pytest.mark.parametrize("words", [["corners"], ["--peer", "x.jsonl"], ["--seed", "-1"], ["corner", "--problems", "x"]])
def test_bench_refuses_bad_arguments(capsys, words):
    assert main(["bench", *words]) == 2 and len(capsys.readouterr().err.splitlines()) == 1

"""A campaign gives the same flights on local cores and on Dask, after a kill, and after a worker's death."""

import json
import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mighty_planner import __version__
from mighty_planner.tools.campaign.grid import Grid
from mighty_planner.tools.campaign.result import Task, fly_task
from mighty_planner.tools.campaign.run import fly_campaign
from mighty_planner.tools.campaign.workers import on_dask, on_local_cores
from mighty_planner.tools.cli.main import main

SEEDS = 5
OPTIONS = ["--seeds", str(SEEDS), "--vehicle", "quadrotor", "--wind", "4", "--set", "limits.a_max=4"]
ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def hop(tmp_path_factory):
    path = tmp_path_factory.mktemp("worlds") / "a 'short' hop.json"
    path.write_text((ROOT / "test/sim/hop.json").read_text())
    return str(path)


@pytest.fixture(scope="module")
def jobs(hop):
    return Grid([hop], range(SEEDS), ["quadrotor"], winds_mps=[4.0], settings={"limits.a_max": "4"}).jobs()


@pytest.fixture(scope="module")
def expected(jobs):
    """Flown one by one in this process."""
    results = [fly_task(Task.of(job)) for job in jobs]
    assert [result["failures"] for result in results] == [[]] * SEEDS
    assert len({result["fingerprint"] for result in results}) == SEEDS
    return prints(results)


def prints(results):
    return sorted((result["seed"], result["fingerprint"]) for result in results)


def stored(folder):
    path = folder / "results.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def test_a_killed_campaign_resumes_to_the_same_flights(hop, expected, tmp_path):
    pytest.importorskip("matplotlib")
    words = ["campaign", hop, *OPTIONS, "--workers", "1", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "mighty_planner.tools.cli", *words], cwd=ROOT) as process:
        while not stored(tmp_path) and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    before = stored(tmp_path)
    assert 0 < len(before) < SEEDS
    with open(tmp_path / "results.jsonl", "a") as file:
        file.write('{"key": "cut off in the mid')
    assert main(words) == 0
    assert stored(tmp_path)[: len(before)] == before and prints(stored(tmp_path)) == expected
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["all"]["successes"] == SEEDS and summary["all"]["optimize_ms"]["mean"] > 0
    assert (tmp_path / "plots.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "flights.csv").read_text().splitlines()) == SEEDS + 1


def test_a_dead_local_worker_loses_nothing(jobs, expected):
    others = set(multiprocessing.active_children())
    arriving = on_local_cores(map(Task.of, jobs), 2)
    first = next(arriving)
    for worker in set(multiprocessing.active_children()) - others:
        worker.kill()
    assert prints([first, *arriving]) == expected and set(multiprocessing.active_children()) <= others


def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting(jobs, expected):
    others, workers = set(multiprocessing.active_children()), set()

    def tasks():
        yield Task.of(jobs[0])
        workers.update(set(multiprocessing.active_children()) - others)
        for worker in workers:
            os.kill(worker.pid, signal.SIGINT)

    arriving = on_local_cores(tasks(), 2)
    assert prints([next(arriving)]) == expected[:1] and [worker.is_alive() for worker in workers] == [True]
    arriving.close()


def test_dask_gives_the_same_flights_though_a_worker_dies(jobs, expected):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster:
        arriving = on_dask(map(Task.of, jobs), cluster.scheduler_address)
        first = next(arriving)
        os.kill(cluster.workers[0].pid, 9)
        assert prints([first, *arriving]) == expected


def test_a_failure_comes_with_the_command_that_flies_it_again(hop, expected, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    hard = ["--seeds", "1", "--first-seed", "5", "--time-limit", "1.1", "--fault", "loss=0.2", "--random-faults"]
    assert main(["campaign", hop, *OPTIONS, *hard, "--vary", "lidar.position", "0.1,0,0.05", "--out", "."]) == 1
    (failure,) = json.loads(Path("summary.json").read_text())["failures"]
    assert failure["causes"][0].startswith("timeout") and failure["command"] in capsys.readouterr().out
    assert main([*shlex.split(failure["command"])[1:], "--no-report"]) == 1
    again = json.loads(Path("again/summary.json").read_text())
    assert (again["fingerprint"], again["failures"]) == (failure["fingerprint"], failure["causes"])
    assert again["version"] == stored(tmp_path)[0]["version"] == __version__


def test_a_flight_that_raises_is_reported_and_flown_again_on_resuming(jobs, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "mighty_planner.tools.campaign.run.on_local_cores", lambda tasks, _: (fly_task(t) for t in tasks)
    )
    with monkeypatch.context() as broken:
        broken.setattr("mighty_planner.tools.campaign.result.fly", lambda *_: 1 / 0)
        (result,) = fly_campaign(jobs[:1], tmp_path)
    assert not result["success"] and "ZeroDivisionError" in result["failures"][0]
    assert prints(fly_campaign(jobs[:1], tmp_path)) == expected[:1]

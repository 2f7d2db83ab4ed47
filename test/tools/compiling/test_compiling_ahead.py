"""Compiling in worker processes, on a few small kernels with a cache of their own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mighty_planner.config import Config
from mighty_planner.tools import warm_up
from mighty_planner.tools.cli import compile as command
from mighty_planner.tools.cli.main import main
from mighty_planner.tools.compiling import machine
from mighty_planner.tools.compiling.inventory import before_compiling
from mighty_planner.tools.compiling.lines import progress_lines

SMALL = """
import os, pathlib, sys, time
from mighty_planner.common import vectors
from mighty_planner.tools.compiling.ahead import Rehearsal, are_cached, load_kernels
from mighty_planner.tools.compiling.inventory import known_kernels, unsaved_kernels

POINT = (1.0, 2.0, 2.0)

def length():
    assert vectors.norm(POINT) == 3

def difference():
    vectors.minus(POINT, POINT)

def die():
    os._exit(9)

def fail():
    raise ValueError("a bug")

def linger():
    pathlib.Path(__file__).with_name("draft").write_text(str(os.getpid()))
    pathlib.Path(__file__).with_name("draft").rename(pathlib.Path(__file__).with_name("worker"))
    time.sleep(600)

def compiled_here():
    return sum(len(kernel.overloads) - len(kernel.stats.cache_hits) for kernel in known_kernels())

BOTH = [Rehearsal(length), Rehearsal(difference)]
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)
    paths = [str(tmp_path), str(Path(__file__).parents[3])]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def started(program):
        words = [sys.executable, "-c", f"import sys; sys.path[:0] = {paths}\nfrom small import *\n{program}"]
        return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    return started


def last_line(process):
    return process.communicate()[0].splitlines()[-1]


def test_workers_compile_once_and_show_their_progress(start):
    program = """
shares = []
print(are_cached(BOTH), load_kernels(BOTH, shares.append, 2), compiled_here(), shares == sorted(shares), shares[-1:])
"""
    assert last_line(start(program)) == "False True 0 True [1.0]"
    assert last_line(start(program)) == "True False 0 True []"


def test_another_worker_goes_on_when_one_dies_or_a_head_start_fails(start):
    program = "load_kernels([Rehearsal(die, True), Rehearsal(fail, True), *BOTH], workers=2); print(compiled_here())"
    assert last_line(start(program)) == "0"


@pytest.mark.parametrize(
    "program",
    [
        "load_kernels([Rehearsal(die, True), *BOTH], workers=1)",
        "sys.executable = 'absent'; load_kernels(BOTH)",
        "load_kernels(BOTH, workers=0)",
    ],
)
def test_without_a_worker_it_compiles_by_itself(start, program):
    assert last_line(start(f"{program}; print(compiled_here(), unsaved_kernels())")) == "2 []"


def test_kernels_that_could_not_be_saved_are_known(start):
    program = "vectors.norm.files.folder /= 'absent'; load_kernels(BOTH, workers=0); print(len(unsaved_kernels()))"
    assert last_line(start(program)) == "1"


def test_a_bug_in_a_rehearsal_is_shown(start):
    assert last_line(start("load_kernels([*BOTH, Rehearsal(fail)])")) == "ValueError: a bug"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_parent(start, tmp_path, ending):
    heeds = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    parent = start(f"{heeds}; load_kernels([Rehearsal(linger, True), *BOTH], workers=1)")
    while not (tmp_path / "worker").exists():
        assert parent.poll() is None
        time.sleep(0.05)
    parent.send_signal(ending)
    parent.communicate()
    while is_running((tmp_path / "worker").read_text()):
        time.sleep(0.05)


def is_running(process_id):
    try:
        return ") Z " not in Path(f"/proc/{process_id}/stat").read_text()
    except OSError:
        return False


@pytest.mark.parametrize(
    ("free_kb", "limit", "count"), [(9e6, "max", 4), (1.5e6, "max", 2), (9e6, "2200000000", 3), (1e5, "max", 1)]
)
def test_there_are_as_many_workers_as_cores_and_memory_allow(tmp_path, monkeypatch, free_kb, limit, count):
    monkeypatch.setattr(machine, "cores", lambda: 4)
    assert machine.room_for_workers(tmp_path) == 4
    for name, text in (("proc/meminfo", f"MemAvailable:  {free_kb:.0f} kB\n"), ("sys/fs/cgroup/memory.max", limit)):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert machine.room_for_workers(tmp_path) == count


def test_a_log_gets_a_line_for_each_tenth():
    lines = []
    progress = progress_lines(lines.append, "; hint")
    for share in (0.0, 0.05, 0.31, 0.32, 1.0):
        progress(share)
    assert [line.partition(": ")[2] for line in lines] == ["0%; hint", "30%", "100%"]


def test_the_head_starts_run_and_need_no_kernel_of_their_own():
    warm_up.warm_up(Config())
    further = []
    with before_compiling(further.append):
        for rehearsal in warm_up.rehearsals(Config()):
            rehearsal.run()
    assert not further


def test_the_command_says_where_the_kernels_are(capsys):
    assert main(["compile", "--sim"]) == main(["compile", "--set", "movers.track=false"]) == 0
    opening, _, folder = capsys.readouterr().out.splitlines()[-1].partition("; the kernels are kept under ")
    assert opening == "Already compiled" and any(Path(folder).rglob("*.nbc"))


def test_the_command_fails_where_nothing_can_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(command, "cache_folder", lambda: None)
    assert main(["compile"]) == 1 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["--workers", "0"], ["--set", "planner.solver=none"], ["--config", "absent.yaml"]])
def test_the_command_refuses_bad_input_in_one_line(words, capsys):
    assert main(["compile", *words]) == 2 and capsys.readouterr().err.count("\n") == 1

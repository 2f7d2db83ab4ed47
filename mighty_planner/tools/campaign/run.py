"""A campaign from its jobs to its files."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mighty_planner.errors import InputError
from mighty_planner.sim.warm_up import warm_up_flight
from mighty_planner.tools.campaign import tables
from mighty_planner.tools.campaign.grid import Job
from mighty_planner.tools.campaign.plots import plots_png
from mighty_planner.tools.campaign.result import ERROR, Result, Task
from mighty_planner.tools.campaign.statistics import summarise
from mighty_planner.tools.campaign.store import RESULTS_FILE, open_store
from mighty_planner.tools.campaign.workers import on_dask, on_local_cores
from mighty_planner.tools.compiling.ahead import Progress
from mighty_planner.tools.io.output import output_folder, write_whole

_OUTPUTS = ("summary.json", "summary.md", "flights.csv", "plots.png")


def fly_campaign(
    jobs: Sequence[Job],
    folder: Path,
    workers: int = 1,
    scheduler: str | None = None,
    compiling: Callable[[], AbstractContextManager[Progress | None]] = nullcontext,
) -> list[Result]:
    """The jobs' results, in their order. Only what the folder lacks is flown, and what ended in an error."""
    _refuse_foreign_files(folder)
    with open_store(output_folder(folder)) as store:
        done = {key for key, result in store.results.items() if result["outcome"] != ERROR}
        left = [job for job in jobs if job.key not in done]
        failed = sum(not store.results[job.key]["success"] for job in jobs if job.key in done)
        if left and not scheduler:
            with compiling() as progress:
                _compile_for(Task.of(left[0]), progress)
        tasks = map(Task.of, left)
        arriving = on_dask(tasks, scheduler) if scheduler else on_local_cores(tasks, workers)
        bar = tqdm(total=len(jobs), initial=len(jobs) - len(left), unit="flight", disable=None, smoothing=0)
        with bar, closing(arriving):
            for result in arriving if left else ():
                store.add(result)
                failed += not result["success"]
                bar.set_postfix_str(f"{failed} failed", refresh=False)
                bar.update()
        return [{"group": job.group, **store.results[job.key]} for job in jobs]


def _compile_for(task: Task, progress: Progress | None) -> None:
    """Workers that start together would all wait for the same kernels. What other tasks need is left to them."""
    with suppress(Exception):  # a worker meets it again, and reports it as its flight's
        warm_up_flight(task.world, task.config, task.job.scenario.conditions, progress)


def _refuse_foreign_files(folder: Path) -> None:
    """Without results beside them, files with the outputs' names are someone else's."""
    taken = [name for name in _OUTPUTS if (folder / name).exists()]
    if taken and not (folder / RESULTS_FILE).exists():
        raise InputError(f"{folder} holds no campaign, and its {taken[0]} would be overwritten; choose another --out")


def write_outputs(results: Sequence[Result], folder: Path) -> dict[str, Any]:
    """Returns the summary."""
    summary = summarise(results)
    write_whole(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    write_whole(folder / "summary.md", tables.summary_page(summary))
    write_whole(folder / "flights.csv", tables.flights_csv(results))
    write_whole(folder / "plots.png", plots_png(results))
    return summary

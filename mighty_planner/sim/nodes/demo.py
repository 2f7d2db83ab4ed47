"""Flies a world through the planner and setpoint nodes, each in a process of its own, and logs what PX4 receives."""

from __future__ import annotations

import argparse
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from tqdm import tqdm

from mighty_planner.config import Config
from mighty_planner.errors import InputError
from mighty_planner.sim.log import Log
from mighty_planner.sim.nodes.plan_listener import PlanListener
from mighty_planner.sim.nodes.simulator_node import SimulatorNode
from mighty_planner.sim.referee import Referee
from mighty_planner.sim.vehicles import VEHICLE_SETTINGS
from mighty_planner.sim.world_file import check_flyable
from mighty_planner.tools.io.output import output_folder, write_whole
from mighty_planner.tools.io.parameters import format_parameters, parse_assignment

_STOPPING_S = 30.0  # allowed after the time limit
_START_S = 30.0  # of simulated time, once both nodes are up


def overrides(values: dict[str, Any]) -> list[Parameter]:
    return [Parameter(name, value=list(value) if isinstance(value, tuple) else value) for name, value in values.items()]


@contextmanager
def node_processes(names: Sequence[str], config: Config, *ros_args: str) -> Iterator[list[subprocess.Popen]]:
    """Nodes such as `planner_node`, running until the block ends."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "parameters.yaml")
        file.write_text(format_parameters(config))
        arguments = ["--ros-args", "--params-file", str(file), *ros_args]
        modules = [f"mighty_planner.{'sim.gazebo' if name == 'gazebo_node' else 'ros'}.{name}" for name in names]
        processes = [subprocess.Popen([sys.executable, "-m", module, *arguments]) for module in modules]
        try:
            yield processes
        finally:
            for process in processes:
                process.send_signal(signal.SIGINT)
            for process in processes:
                try:
                    process.wait(15)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()


def fly(simulator: SimulatorNode, processes: Sequence[subprocess.Popen], log: Log, referee: Referee) -> str:
    """Returns the outcome. The log starts once the planner has the vehicle, and holds the plan where PX4 gets more."""
    waited_s, plan = 0.0, PlanListener(simulator)
    while simulator.began_step < 0:
        simulator.step()
        waited_s += 0.01 * bool(simulator.status.state and simulator.stream.phase)
        if waited_s > _START_S or any(process.poll() is not None for process in processes):
            return f"no start: {simulator.status.reason or 'a node has ended'}"
    with tqdm(total=100, bar_format="{l_bar}{bar}| {elapsed}{postfix}", disable=None) as bar:
        while simulator.px4.setpoint:
            planned = plan.sample(simulator.time_s) if simulator.config.px4.shape_setpoints else None
            log.add(simulator.vehicle.truth, planned or simulator.px4.estimator.to_world(simulator.px4.setpoint))
            if len(log.times_s) % 10 == 1 and len(log.times_s) > 1:
                referee.watch(log.times_s[-11:], log.positions[-11:])
                bar.set_postfix_str(f"{simulator.world_time_s:.0f} s, {simulator.status.state}", refresh=False)
                bar.update(round(100 * referee.progress(log.positions[-1])) - bar.n)
                if outcome := _outcome(simulator, log, referee):
                    return outcome
            simulator.step()
    return f"PX4 left Offboard: {simulator.stream.reason}"


def _outcome(simulator: SimulatorNode, log: Log, referee: Referee) -> str:
    late_s = simulator.world_time_s - simulator.world.time_limit
    if 0 < late_s < 0.15:
        simulator.send_goals([])
    if referee.contact or late_s > _STOPPING_S:
        return "collision" if referee.contact else "timeout"
    if np.abs(log.setpoints[-10:, 1:3]).max() > 0.01:
        return ""
    if referee.arrival_s is not None:
        return "reached" if referee.arrival_s <= simulator.world.time_limit else "timeout"
    return "unreachable" if simulator.status.state == "unreachable" else "timeout" if late_s > 0 else ""


def _run(args: argparse.Namespace) -> int:
    given = Config().with_values(changes := dict(map(parse_assignment, args.set)))
    values = {p.name: p.value for p in given.parameters() if p.name in changes}
    options = {"world": args.world, "seed": args.seed, "vehicle_model": args.vehicle, "pace": 0.0, "patience": 30.0}
    options |= {"known_movers": args.movers == "known", "movers.track": args.movers != "known"}
    simulator = SimulatorNode(parameter_overrides=overrides(options | values))
    check_flyable(simulator.world)
    out, log, referee = (
        output_folder(args.out),
        Log(simulator.world.time_limit + 2 * _STOPPING_S),
        Referee(simulator.world),
    )
    with node_processes(["planner_node", "setpoint_node"], simulator.config, "-p", "use_sim_time:=true") as processes:
        outcome = fly(simulator, processes, log, referee)
    log.write_csv(out / "flight.csv", simulator.world.origin)
    summary = {"outcome": outcome, "travel_s": referee.arrival_s, "waits_given_up": simulator.waits_given_up}
    write_whole(out / "summary.json", json.dumps(summary, indent=2) + "\n")
    print(f"{referee.contact or outcome} after {simulator.world_time_s:.1f} s; wrote {out / 'flight.csv'}")
    return int(outcome != ("reached" if simulator.world.reachable else "unreachable"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("world", help="a world file, or the name of a built-in world")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--vehicle", choices=list(VEHICLE_SETTINGS), default="ideal")
    parser.add_argument("--movers", choices=("known", "tracked"), default="tracked")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    args = parser.parse_args()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        return _run(args)
    except (InputError, OSError) as error:
        print(f"mighty: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    raise SystemExit(main())

"""Measures, on the wall clock, how soon the nodes are ready and how evenly they fly on a loaded machine."""

from __future__ import annotations

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from px4_msgs.msg import TrajectorySetpoint
from rclpy.signals import SignalHandlerOptions

from mighty_planner.msg import Status
from mighty_planner.ros.display import phrases
from mighty_planner.ros.node_base import best_effort
from mighty_planner.ros.px4_topics import topic_of
from mighty_planner.sim.lidar import RAYS, Lidar
from mighty_planner.sim.nodes.demo import node_processes, overrides
from mighty_planner.sim.nodes.simulator_node import SimulatorNode
from mighty_planner.types import Scan, State

_START_S = 900.0  # allowed, which is enough to compile the kernels


class _RealTimeSimulator(SimulatorNode):
    """It waits for the wall clock, and for nothing else."""

    def _tick(self) -> None:
        self._spin(0.0)
        while (left_s := self.time_s - time.time()) > 0:
            self._spin(left_s)


class _DenseLidar(Lidar):
    copies = 1

    def scan(self, *args: Any) -> Scan | None:
        scan = super().scan(*args)
        assert scan and scan.offsets_s is not None and scan.intensities is not None
        points, offsets_s, intensities = (
            x.repeat(self.copies, 0) for x in (scan.points, scan.offsets_s, scan.intensities)
        )
        return replace(scan, points=points, offsets_s=offsets_s, intensities=intensities)


def measure(points: int, seconds: float, cgroup: Path | None = None) -> dict[str, Any]:
    simulator = _RealTimeSimulator(parameter_overrides=overrides({"vehicle_model": "ideal"}))
    simulator.sensors.lidar = lidar = _DenseLidar(simulator.world, simulator.config)
    lidar.copies = max(points // RAYS, 1)
    stamps_us: list[int] = []
    topic = topic_of(TrajectorySetpoint, "in", "")
    simulator.create_subscription(TrajectorySetpoint, topic, lambda m: stamps_us.append(m.timestamp), best_effort(1000))
    heard_s: list[float] = []
    simulator.create_subscription(Status, "status", lambda _: heard_s.append(time.time()), 100)
    with node_processes(["planner_node", "setpoint_node"], simulator.config) as (planner, _):
        began_s = time.time()
        while not (simulator.status.state and simulator.stream.phase) and time.time() < began_s + _START_S:
            simulator.spinner.spin_once(timeout_sec=0.1)
        ready_s = time.time() - began_s
        if cgroup:
            (cgroup / "cgroup.procs").write_text(str(planner.pid))
        simulator.jump_clock(time.time() - simulator.time_s)
        heard_s.clear()
        late_s = 0.0
        while simulator.world_time_s < seconds and time.time() < began_s + ready_s + seconds + 30:
            simulator.step()
            late_s = max(late_s, time.time() - simulator.time_s)
            if simulator.status.state == State.REACHED:
                break
        figures = {"points": lidar.copies * RAYS, "ready_s": round(ready_s, 1), "setpoints": len(stamps_us)}
        flown_m = float(np.linalg.norm(simulator.vehicle.truth.position - simulator.world.start))
        gaps_ms = np.diff(stamps_us) / 1000
    if not len(gaps_ms):
        return figures | {"failure": simulator.status.reason}
    gaps = dict(zip(("median", "p99", "max"), np.percentile(gaps_ms, [50, 99, 100]).round(2).tolist()))
    return figures | {
        "gap_ms": gaps,
        "flown_m": round(flown_m, 1),
        "flown_s": round(simulator.world_time_s, 1),
        "status": phrases(simulator.status),
        "longest_status_gap_s": round(float(np.diff(heard_s).max(initial=0.0)), 2),
        "simulator_late_s": round(late_s, 2),  # the nodes rightly take a late simulator for stale sensors
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=200_000, help="in each cloud")
    parser.add_argument("--seconds", type=float, default=20.0, help="of flight, at most")
    parser.add_argument("--cgroup", type=Path, help="a cgroup's folder, whose CPU quota is to limit the planner")
    args = parser.parse_args()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    figures = measure(args.points, args.seconds, args.cgroup)
    rclpy.shutdown()
    print(json.dumps(figures))
    return int("failure" in figures)


if __name__ == "__main__":
    raise SystemExit(main())

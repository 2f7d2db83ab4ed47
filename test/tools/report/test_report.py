import json
import re
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mighty_planner.config import Config
from mighty_planner.planner import View
from mighty_planner.tools.report import record
from mighty_planner.tools.report.bounded import Timings
from mighty_planner.tools.report.html import write_report
from mighty_planner.tools.report.picture import write_picture
from mighty_planner.tools.report.record import Recorder
from mighty_planner.tools.report.story import Story, Tracking
from mighty_planner.trajectory.commit import Commit
from mighty_planner.trajectory.spline import Spline
from mighty_planner.types import Event, MovingObstacle, State, Status

HOSTILE = '</script><img src=x onerror="window.attacked=1"><!-- $title ${x} $\\frac$ é'
WORLD = {
    "cylinders": [[6, 3, 0.4, 5], [12, -3, 0.6, 5]],
    "boxes": [{"min": [16, 2, 0], "max": [17, 6, 3]}, {"min": [3, -6, 0], "max": [4, -3, 3], "present": [2, np.inf]}],
    "wires": [{"from": [9, -5, 3], "to": [9, 5, 3], "radius": 0.01}],
    "movers": [{"center": [14, 4, 2], "scale": [2, 2, 1], "radius": 0.4, "slowness": 2, "phase": 0}],
    "foliage": [{"center": [6, 3, 4], "radius": 1.5, "density": 1, "sway": 0}],
    "actors": [{"kind": "van", "from": [0, 9, 0], "to": [20, 9, 0], "speed": 2, "phase": 0.5, "turn_radius": 2}],
}


def weave(times):
    """Setpoints (N, 4, 3) along x at 1.5 m/s."""
    states = np.zeros((len(times), 4, 3))
    states[:, 0, 0], states[:, 0, 2], states[:, 1, 0] = 1.5 * times, 2, 1.5
    for order in range(4):
        states[:, order, 1] = np.sin(times + order * np.pi / 2)
    return states


class ScriptedPlanner:
    """Flies `weave`, and brakes from 5 s to 6 s for a reason that is hostile text."""

    cell_size_m = 0.2
    stage_ms = {"route": 0.4, HOSTILE: 1.1}

    def __init__(self):
        self.status, self.events = Status(State.WAITING), []

    def replan(self, time):
        self.spline = Spline(weave(time + np.arange(4.0))[:, :3].copy(), np.ones(3))
        status = Status(State.BRAKING, HOSTILE) if 5 <= time < 6 else Status(State.FLYING)
        self.events += [Event(time, status.state.value, status.reason)] * (status != self.status)
        self.status, self.time = status, time
        return Commit(0, time, self.spline.until(2.0), 1.0, np.zeros(1))

    def take_events(self):
        events, self.events = self.events, []
        return events

    def view(self):
        route, faces = self.spline.knots[::3, 0], np.vstack([np.eye(3), -np.eye(3)])
        box = np.column_stack([faces, (faces @ route.T).max(axis=1) + 1])
        mover = MovingObstacle(1, self.time + np.arange(2.0), route + [0, 3, 0], 0.3)
        return View(route, (box,), self.spline, (mover,))

    def occupied_points(self):
        return np.random.default_rng(0).uniform([-5, 6, 0], [5, 7, 4], (3000, 3)) + self.spline.knots[0, 0] * [1, 0, 0]


def recorded(seconds, rate=20):
    recorder, planner = Recorder(Config()), ScriptedPlanner()
    for time in np.arange(0, seconds, 1 / rate):
        recorder.add_replan(planner, time, planner.replan(time), 2 + np.sin(time))
        recorder.add_scan(time, 4.0)
        times = time + np.arange(5) / (5 * rate)
        recorder.add_states(times, weave(times)[:, 0], weave(times), 1.5 + np.cos(times))
    return recorder


def data_of(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text(), re.S)[1])


def test_thinning_keeps_every_peak_and_the_end():
    recorder, times = Recorder(Config()), np.arange(100_001) / 100
    states, clearances = weave(times), np.ones(len(times))
    states[70_003, 3], clearances[31_337] = [0, 0, 77], 0.01
    for part in np.array_split(np.arange(len(times)), 777):
        recorder.add_states(times[part], states[part, 0], states[part], clearances[part])
    track = recorder.track
    assert 1500 <= len(track) <= 3001 and track[-1, record.TIME] == 1000
    assert track[:, record.JERK].max() == 77 and track[:, record.CLEARANCE].min() == 0.01
    assert recorder.length_m == pytest.approx(np.linalg.norm(np.diff(states[:, 0], axis=0), axis=1).sum())


def test_quantiles_agree_with_numpy():
    samples, timings = np.random.default_rng(1).lognormal(1, 1, 20_000), Timings()
    for sample in samples:
        timings.add(sample)
    expected = dict(zip(("median", "p99", "max"), np.percentile(samples, [50, 99, 100])))
    assert timings.summary() == pytest.approx(expected, rel=0.01)


def test_the_first_and_last_of_many_events_are_kept():
    recorder = Recorder(Config())
    for n in range(5000):
        recorder.add_event(Event(n, "braking", ""))
    assert (recorder.events[0].time_s, recorder.events[-1].time_s) == (0, 4999)
    assert len(recorder.events) + recorder.events_left_out == 5000 and recorder.events_left_out


def test_a_long_flight_is_small_in_memory_and_on_disk(tmp_path):
    plotly = pytest.importorskip("plotly.offline")
    recorded(1)
    tracemalloc.start()
    recorder = recorded(200, rate=4)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    write_report(tmp_path / "report.html", recorder, Story("long", {}))
    assert held < 3e6 and (tmp_path / "report.html").stat().st_size - len(plotly.get_plotlyjs()) < 2e6
    frames = data_of(tmp_path / "report.html")["frames"]
    assert 150 <= len(frames) <= 300 and frames[-1]["t"] > 198


@pytest.mark.parametrize("world, seconds", [(WORLD, 8), (None, 8), (None, 0)])
def test_the_picture_is_a_png(tmp_path, world, seconds):
    image = pytest.importorskip("matplotlib.image")
    write_picture(tmp_path / "flight.png", recorded(seconds), Story(HOSTILE, {}, [[12, 1, 2]], world))
    assert image.imread(tmp_path / "flight.png").std() > 0.05


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    pytest.importorskip("plotly")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("no Chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader", "--disable-quic"])


def opened(browser, path):
    """The page once it has drawn, and a list of its errors and requests."""
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
    page.on("request", lambda request: request.url.startswith("http") and trouble.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    return page, trouble


def test_the_page_works_offline_and_shows_text_as_text(browser, tmp_path):
    story = Story(HOSTILE, {"outcome": "reached", "reason": HOSTILE, "x": np.nan}, [[12, 1, 2]], WORLD, [HOSTILE])
    rows = np.array([[0, np.nan, np.nan, np.nan], [1, 1.5, 0.1, 0.2], [2, 1.5, 0.3, 0.2]])
    write_report(tmp_path / "report.html", recorded(8), replace(story, tracking=Tracking(rows, HOSTILE, [HOSTILE])))
    page, trouble = opened(browser, tmp_path / "report.html")
    assert [page.text_content(part) for part in ("h1", "#why", "#notes li", "#advice li")] == [HOSTILE] * 4
    drawn = page.evaluate("Object.fromEntries(byId('tracking').data.map((trace) => [trace.name, trace.y]))")
    assert (drawn["margin"], drawn["beyond the margin"]) == ([None, 0.2, 0.2], [None, None, 0.3])

    page.click("#events button:has-text('braking')")
    page.wait_for_selector("body[data-drawn='5']")
    assert (page.text_content("#state"), page.text_content("#reason")) == ("braking", HOSTILE)
    vehicle = page.evaluate("['x', 'y', 'z'].map((axis) => document.getElementById('scene').data.at(-1)[axis][0])")
    assert vehicle == pytest.approx([7.5, np.sin(5), 2], abs=0.01)

    page.focus("#time")
    page.keyboard.press("Home")
    page.wait_for_selector("body[data-drawn='0']")
    assert page.text_content("#state") == "flying" and page.locator("#scene canvas").count()
    corners = page.evaluate("boundsOf(polytopeFaces(data.frames[0].corridor[0], data.frames[0].anchor).flat())")
    assert np.allclose(corners, [[-1, -1, 1], [5.5, np.sin(3) + 1, 3]], atol=0.01)
    van = page.evaluate("boundsOf(actorFaces(data.world.actors[0], 5).flat())")  # half way back, on the far lane
    assert np.allclose(van, [[7.4, 10, 0.35], [12.6, 12, 2.35]], atol=0.01)
    assert not trouble and page.evaluate("window.attacked") is None and not page.locator("img").count()


def test_a_report_of_nothing_still_opens(browser, tmp_path):
    write_report(tmp_path / "report.html", Recorder(Config()), Story("empty", {"outcome": "failed"}))
    page, trouble = opened(browser, tmp_path / "report.html")
    assert page.text_content("#outcome") == "failed" and page.is_hidden("#following") and not trouble

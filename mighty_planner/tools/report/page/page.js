// Fills the page and ties its parts to one time. Text from the data only ever goes into text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { track, summary } = data;
const STATE_COLOURS = new Map(Object.entries({
  flying: "#2563c9", reached: "#12855a", planned: "#12855a", replayed: "#12855a", goal: "#12855a", looking: "#8250c8", braking: "#c26a00",
  holding: "#c26a00", timeout: "#c26a00", restart: "#d1344b", blocked: "#d1344b", unreachable: "#d1344b", collision: "#d1344b", failed: "#d1344b",
}));
const colourOf = (state) => STATE_COLOURS.get(state) ?? "#6b7686";
const isHindered = ({ state, reason }) => state !== "flying" || reason !== "";
const spanColour = ({ state, reason }) => (state === "flying" && reason ? "#2fb4d6" : colourOf(state));
const quantity = (value, digits, unit) => (Number.isFinite(value) ? `${value.toFixed(digits)} ${unit}` : "–");
const lastUpTo = (times, time) => times.findLastIndex((value) => value <= time + 1e-6);

const allTimes = [...track.t, ...data.frames.map((frame) => frame.t), ...data.events.map(([time]) => time)];
const timeRange = allTimes.length ? [Math.min(...allTimes), Math.max(...allTimes)] : [0, 0];
const scene = new Scene(byId("scene"), data);
let now = timeRange[0];
let drawing = false;
let playedAt = null;

function element(tag, children = [], style = {}) {
  const made = document.createElement(tag);
  made.append(...[children].flat());
  Object.assign(made.style, style);
  return made;
}

function setBadge(id, state) {
  byId(id).textContent = state ?? "";
  byId(id).style.background = colourOf(state);
}

const setTerms = (id, terms) => byId(id).replaceChildren(...terms.map(([name, value]) => element("div", [element("dt", name), element("dd", value)])));
const setRows = (id, rows) => byId(id).replaceChildren(...rows.map((row) => element("tr", row.map((cell) => element("td", typeof cell === "string" ? cell : JSON.stringify(cell))))));

// Stretches of one state. Events mark each change exactly; frames fill in where events were left out.
function stateSpans() {
  const states = new Set(["waiting", "idle", "flying", "looking", "braking", "holding", "reached", "unreachable"]);
  const marks = [...data.events.filter(([, kind]) => states.has(kind)), ...data.frames.map((frame) => [frame.t, frame.state, frame.reason])];
  const spans = [];
  for (const [from, state, reason] of marks.sort((a, b) => a[0] - b[0])) {
    if (spans.at(-1)?.state === state && spans.at(-1).reason === reason) continue;
    if (spans.length) spans.at(-1).to = from;
    spans.push({ from, to: timeRange[1], state, reason });
  }
  return spans;
}
const spans = stateSpans();

function fillHeader() {
  setBadge("outcome", summary.outcome);
  byId("why").textContent = summary.reason ?? "";
  const figures = [
    ["Time", quantity(track.t.at(-1) - track.t[0], 1, "s")], ["Distance", quantity(data.length, 1, "m")],
    ["Top speed", quantity(Math.max(...track.speed), 2, "m/s")],
    ["Least clearance", quantity(Math.min(...track.clearance.filter((value) => value !== null)), 2, "m")],
    ["Unverified commits", summary.commits ? `${summary.unverified_commits} of ${summary.commits}` : "–"],
    ["Replan, median", summary.replans ? quantity(summary.replan_ms.median, 1, "ms") : "–"],
    ["Replan, p99", summary.replans ? quantity(summary.replan_ms.p99, 1, "ms") : "–"],
  ];
  setTerms("figures", figures.filter(([, value]) => value !== "–"));
  const shifted = data.origin.some(Boolean) ? [`The 3D view's axes count from (${data.origin.join(", ")}).`] : [];
  byId("notes").append(...[...data.notes, ...shifted].map((note) => element("li", note)));
  byId("caption").textContent = `${data.caption} Where it is shaded, point at the speed to see why. Click to go to a moment; drag to zoom.`;
  setRows("summary", Object.entries(summary));
  setRows("parameters", data.parameters);
}

function fillEvents() {
  byId("events").append(...data.events.map(([time, kind, reason]) => {
    const button = element("button", [element("span", quantity(time, 1, "s")), element("span", [element("b", kind, { color: colourOf(kind) }), reason])]);
    button.onclick = () => goTo(time);
    return element("li", button);
  }));
  const remark = data.eventsLeftOut ? `${data.eventsLeftOut} more, from the middle of the flight, are left out.` : data.events.length ? "" : "None.";
  if (remark) byId("events").append(Object.assign(element("li", remark), { className: "plain" }));
  const percent = (seconds) => `${100 * seconds / (timeRange[1] - timeRange[0] || 1)}%`;
  byId("states").append(...spans.map(({ from, to, state, reason }) => Object.assign(
    element("span", [], { left: percent(from - timeRange[0]), width: percent(to - from), background: spanColour({ state, reason }), zIndex: Number(isHindered({ state, reason })) }),
    { title: `${state} ${reason}` })));
}

function wireControls() {
  Object.assign(byId("time"), { min: timeRange[0], max: timeRange[1], oninput: (event) => goTo(Number(event.target.value)) });
  byId("play").onclick = () => setPlaying(playedAt === null);
  for (const button of byId("views").children) button.onclick = () => setView(button.dataset.view);
  byId("cut").onchange = (event) => { scene.cutAway = event.target.checked; goTo(now); };
  byId("layers").append(...scene.layers.map((layer) => {
    const box = Object.assign(element("input", [], { accentColor: layer.colour }), { type: "checkbox", checked: !layer.off });
    box.onchange = () => { layer.off = !box.checked; goTo(now); };
    return element("label", [box, layer.name]);
  }));
}

function setView(view) {
  for (const button of byId("views").children) button.setAttribute("aria-pressed", button.dataset.view === view);
  scene.setView(view);
  goTo(now);
}

function setPlaying(playing) {
  playedAt = playing ? performance.now() : null;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (playing) goTo(now >= timeRange[1] ? timeRange[0] : now);
}

function momentAt(time) {
  const row = Math.max(lastUpTo(track.t, time), 0);
  const [here, next] = [row, Math.min(row + 1, track.t.length - 1)].map((n) => track.xyz.map((column) => column[n] ?? 0));
  const share = Math.min(Math.max((time - track.t[row]) / (track.t[row + 1] - track.t[row]) || 0, 0), 1);
  const frame = data.frames[lastUpTo(data.frames.map(({ t }) => t), time)];
  return { time, row, frame, position: along(here, along(next, here, -1), share) };
}

function showReadings({ time, row, position }) {
  const span = spans[lastUpTo(spans.map(({ from }) => from), time)];
  setBadge("state", span?.state);
  byId("reason").textContent = span?.reason ?? "";
  setTerms("readings", [
    ["Speed", quantity(track.speed[row], 2, "m/s")], ["Clearance", quantity(track.clearance[row], 2, "m")],
    ["Acceleration", quantity(track.acceleration[row], 2, "m/s²")], ["Jerk", quantity(track.jerk[row], 1, "m/s³")],
    ["Position", `${along(position, data.origin, 1).map((value) => value.toFixed(2)).join(", ")} m`],
  ]);
  const [list, item] = [byId("events"), byId("events").children[lastUpTo(data.events.map(([t]) => t), time)]];
  if (item?.className === "current") return;
  list.querySelector(".current")?.classList.remove("current");
  if (!item) return;
  item.className = "current";
  if (item.offsetTop < list.scrollTop || item.offsetTop + item.offsetHeight > list.scrollTop + list.clientHeight) list.scrollTop = item.offsetTop - list.clientHeight / 2;
}

function goTo(time) {
  now = Math.min(Math.max(time, timeRange[0]), timeRange[1]);
  byId("time").value = now;
  byId("clock").textContent = quantity(now, 2, "s");
  showReadings(momentAt(now));
  for (const id of ["tracking", "limits", "timings"]) placeCursor(byId(id), now);
  if (!drawing) requestAnimationFrame(drawScene);
  drawing = true;
}

async function drawScene() {
  drawing = false;
  await scene.draw(momentAt(now));
  document.body.dataset.drawn = now;
  if (playedAt === null) return;
  const elapsed = (performance.now() - playedAt) / 1e3;
  playedAt = performance.now();
  goTo(now + elapsed);
  if (now >= timeRange[1]) setPlaying(false);
}

async function start() {
  fillHeader(), fillEvents(), wireControls();
  byId("compute").hidden = !summary.replans;
  const charts = [await drawLimits(byId("limits"), data, spans, timeRange)];
  if (summary.replans) await drawStages(byId("stages"), summary), charts.push(await drawTimings(byId("timings"), data, timeRange));
  if (data.tracking) {
    byId("following").hidden = false;
    byId("followed").textContent = data.tracking.headline;
    byId("advice").append(...data.tracking.advice.map((line) => element("li", line)));
    charts.push(await drawTracking(byId("tracking"), data.tracking, timeRange));
  }
  for (const chart of charts) {
    chart.on("plotly_click", ({ points }) => goTo(points[0].x));
    chart.on("plotly_afterplot", () => placeCursor(chart, now));
  }
  // Open where there is most to see: at the end of a flight that failed, and a third of the way through another.
  now = ["collision", "unreachable", "timeout"].includes(summary.outcome) ? timeRange[1] : (2 * timeRange[0] + timeRange[1]) / 3;
  setView("whole");
}

start();

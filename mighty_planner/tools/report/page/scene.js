// The flight in 3D. A layer gives its traces for a moment (`at`), or for the height at which the scene is cut (`below`).

const SPEED_COLOURS = [[0, "#6a4cff"], [0.35, "#d63fc4"], [0.7, "#ff8a3c"], [1, "#ffe84a"]];
const SCENE_UNIT_M = 20;
const SHADING = { flatshading: true, lighting: { ambient: 0.62, diffuse: 0.55, specular: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 }, lightposition: { x: -4e4, y: 6e4, z: 2e4 } };

const solid = (polygons, color, opacity = 1) => ({ type: "mesh3d", ...meshOf(polygons), color, opacity, hoverinfo: "skip", ...SHADING });
const stroke = (columns, line) => ({ type: "scatter3d", mode: "lines", ...columns, line, hoverinfo: "skip" });
const dots = (points, marker) => ({ type: "scatter3d", mode: "markers", ...linesOf([points]), marker, hoverinfo: "skip" });
const columnsOf = (rows) => ({ x: rows?.[0] ?? [], y: rows?.[1] ?? [], z: rows?.[2] ?? [] });

class Scene {
  constructor(element, data) {
    this.element = element;
    this.data = data;
    this.flatGround = Boolean(data.world) && !data.scanned;
    this.flown = boundsOf([...pointsOf(data.track.xyz), ...data.goals, ...(data.track.t.length || data.goals.length ? [] : [[0, 0, 0]])]);
    this.layers = [...this.obstacleLayers(), ...this.flightLayers()].filter((layer) => layer.present);
    this.bounds = this.sceneBounds();
    this.view = "whole";
    this.cutAway = true;
    this.ground = this.groundGrid();
  }

  obstacleLayers() {
    const { world, scanned, map, fence, frames } = this.data;
    const { cylinders = [], boxes = [], wires = [], movers = [], foliage = [], actors = [] } = world ?? {};
    const [fixed, passing] = [boxes.filter((box) => !box.present), boxes.filter((box) => box.present)];
    const faces = (some) => some.flatMap((box) => boxFaces(box.min, box.max));
    const cutBoxes = (top) => fixed.filter((box) => box.min[2] < top).map(({ min, max }) => ({ min, max: [max[0], max[1], Math.min(max[2], top)] }));
    const there = (time) => passing.filter(({ present }) => (present[0] ?? -Infinity) <= time && time < (present[1] ?? Infinity));
    const byHeight = [[0, "#27405f"], [0.5, "#35708f"], [1, "#5fb2bd"]];
    const cloud = (rows, colorscale) => (top) => {
      const kept = rows.map((column) => column.filter((_, n) => rows[2][n] < top));
      const heights = [...kept[2]].sort((a, b) => a - b);
      const [cmin, cmax] = [0.02, 0.98].map((share) => heights[Math.floor(share * heights.length)]);
      return [{ ...dots([], { size: 1.5, color: kept[2], cmin, cmax, colorscale }), ...columnsOf(kept) }];
    };
    return [
      { name: "Obstacles", colour: "#7f93ad", present: cylinders.length + boxes.length + wires.length, below: (top) => [
        solid(cylinders.flatMap(([x, y, radius, height]) => cylinderFaces([x, y, radius, Math.min(height, top)])), "#566a86"),
        solid(faces(cutBoxes(top)), "#7f93ad", 0.45),
        stroke(outlinesOf(faces(cutBoxes(top))), { color: "#8296b1", width: 1.5 }),
        stroke(linesOf(wires.map((wire) => [wire.from, wire.to])), { color: "#c5d0e0", width: 3 }),
      ] },
      { name: "Foliage", colour: "#4f9d5d", present: foliage.length, below: () => [
        solid(foliage.flatMap((crown) => ballFaces(crown.center, crown.radius)), "#4f9d5d", 0.35),
      ] },
      { name: "Moving", colour: "#f0a03c", present: movers.length + actors.length + passing.length, at: ({ time }) => [
        solid([...movers.flatMap((mover) => ballFaces(moverAt(mover, time), mover.radius)), ...actors.flatMap((actor) => actorFaces(actor, time)), ...faces(there(time))], "#f0a03c"),
      ] },
      { name: "Scanned place", colour: "#a9b8cc", present: scanned?.[0].length, below: cloud(scanned, [[0, "#3a4a63"], [1, "#c5d0e0"]]) },
      { name: "Map", colour: "#4fb0c6", present: map[0].length, off: Boolean(world), below: cloud(map, byHeight) },
      { name: "Fence", colour: "#c9566a", present: true, off: true, below: () => [stroke(outlinesOf(boxFaces(...fence)), { color: "#c9566a", width: 2 })] },
      { name: "Predicted", colour: "#ff6b6b", present: frames.some((frame) => frame.movers.length), at: ({ frame }) => [
        stroke(linesOf((frame?.movers ?? []).map(pointsOf)), { color: "#ff6b6b", width: 4 }),
      ] },
    ];
  }

  flightLayers() {
    const { track, goals, limits, frames, radius } = this.data;
    const bySpeed = (color, width) => ({ color, width, colorscale: SPEED_COLOURS, cmin: 0, cmax: limits.v_max });
    const colorbar = { title: { text: "m/s" }, thickness: 10, len: 0.45, x: 0.99, xanchor: "right", y: 0.97, yanchor: "top", outlinewidth: 0 };
    const any = (key) => frames.some((frame) => frame[key]?.flat().length);
    const curve = (name, key, colour, line) => ({ name, colour, present: any(key), at: ({ frame }) => [stroke(columnsOf(frame?.[key]), { color: colour, ...line })] });
    return [
      { name: "Corridor", colour: "#38c9a0", present: any("corridor"), at: ({ frame }) => {
        const faces = (frame?.corridor ?? []).flatMap((planes) => polytopeFaces(planes, frame.anchor));
        return [solid(faces, "#38c9a0", 0.06), stroke(outlinesOf(faces), { color: "#2c9c7e", width: 1.5 })];
      } },
      curve("Route", "route", "#9aa7bd", { width: 2 }),
      curve("Optimised", "nominal", "#6fb4ff", { width: 4 }),
      { name: "Trajectory", colour: "#ff8a3c", present: track.t.length, below: () => [
        stroke(columnsOf(track.xyz), { ...bySpeed(track.speed, 6), showscale: true, colorbar }),
      ] },
      curve("Committed", "plan", "#ffffff", { width: 9 }),
      curve("Braking trajectory", "braking", "#ff4560", { width: 9 }),
      { name: "Goals", colour: "#3ee08f", present: goals.length, below: () => [dots(goals, { size: 6, symbol: "diamond", color: "#3ee08f" })] },
      { name: "Vehicle", colour: "#4de1ff", present: track.t.length, at: ({ position }) => [
        solid(ballFaces(position, radius), "#4de1ff"), dots([position], { size: 4, color: "#4de1ff" }),
      ] },
    ];
  }

  // What is drawn, cut to the neighbourhood of the flight so that one far return cannot shrink the rest.
  sceneBounds() {
    const columns = this.layers.filter((layer) => layer.name !== "Fence").flatMap((layer) => layer.below?.(Infinity) ?? []);
    const drawn = columns.flatMap((trace) => pointsOf([trace.x, trace.y, trace.z])).filter((point) => point[0] !== null);
    const [low, high] = boundsOf([...drawn, ...this.flown, ...(this.flatGround ? [[...this.flown[0].slice(0, 2), 0]] : [])]);
    const [least, most] = [[8, 8, 0.5], [30, 30, 12]];
    return [
      low.map((value, axis) => Math.max(Math.min(value, this.flown[0][axis] - least[axis]), this.flown[0][axis] - most[axis])),
      high.map((value, axis) => Math.min(Math.max(value, this.flown[1][axis] + least[axis] + 2), this.flown[1][axis] + most[axis])),
    ];
  }

  // Plotly's own grid would also run across the sky.
  groundGrid() {
    const [low, high] = this.bounds;
    const step = 5 * 2 ** Math.max(Math.ceil(Math.log2(Math.max(high[0] - low[0], high[1] - low[1]) / 500)), 0);
    const marks = (axis) => range(Math.floor(high[axis] / step) - Math.ceil(low[axis] / step) + 1).map((n) => (Math.ceil(low[axis] / step) + n) * step);
    const z = this.flatGround ? Math.max(low[2], 0) : low[2] + 0.01;
    const lines = [...marks(0).map((x) => [[x, low[1], z], [x, high[1], z]]), ...marks(1).map((y) => [[low[0], y, z], [high[0], y, z]])];
    return stroke(linesOf(lines), { color: "#283550", width: 1 });
  }

  // Ceilings and treetops would hide the flight, so the scene is cut a little above it.
  tracesOf(layer, moment) {
    if (layer.at) return layer.at(moment);
    const height = this.view === "follow" ? moment.position[2] : this.flown[1][2];
    const top = this.cutAway ? Math.ceil(2 * (height + this.data.radius)) / 2 + (this.data.world ? 0 : 1) : Infinity;
    if (layer.top !== top) Object.assign(layer, { top, traces: layer.below(top) });
    return layer.traces;
  }

  setView(view) {
    this.view = view;
    this.camera = null;
  }

  // Following keeps the angle and distance that the user has dragged the camera to.
  cameraFor(position) {
    const [low, high] = this.bounds;
    const inScene = (point) => point.map((value, axis) => (value - (low[axis] + high[axis]) / 2) / SCENE_UNIT_M);
    const named = ([x, y, z]) => ({ x, y, z });
    const live = this.camera && this.element._fullLayout?.scene?._scene?.getCamera();
    if (live && this.view !== "follow") return live;
    const size = along(this.flown[1], this.flown[0], -1).map((metres) => (metres + 8) / SCENE_UNIT_M);
    const shape = this.element.clientWidth / this.element.clientHeight;
    const back = Math.min(1.4 * Math.max(size[0] / shape, size[1]) + size[2] / 2, 500);
    const offset = live ? ["x", "y", "z"].map((axis) => live.eye[axis] - live.center[axis])
      : { whole: [-0.14 * back, -0.58 * back, 0.82 * back], above: [0, -0.002 * back, back], follow: [-0.22, -0.48, 0.82] }[this.view];
    const centre = inScene(this.view === "follow" ? position : along(this.flown[0], along(this.flown[1], this.flown[0], -1), 0.5));
    return { center: named(centre), eye: named(along(centre, offset, 1)), up: named([0, 0, 1]) };
  }

  draw(moment) {
    const [low, high] = this.bounds;
    const axis = (n, name) => ({
      range: [low[n], high[n]], title: { text: `${name}, m` }, showspikes: false, zeroline: false, color: "#8593ab", showgrid: false,
      showbackground: n === 2, backgroundcolor: "#151d2e", nticks: n === 2 ? 3 : 8, tickfont: { size: 10 },
    });
    const [x, y, z] = along(high, low, -1).map((metres) => metres / SCENE_UNIT_M);
    this.camera = this.cameraFor(moment.position);
    const traces = this.layers.filter((layer) => !layer.off).flatMap((layer) => this.tracesOf(layer, moment));
    return Plotly.react(this.element, [this.ground, ...traces].filter((trace) => trace.x.length), {
      scene: { xaxis: axis(0, "x"), yaxis: axis(1, "y"), zaxis: axis(2, "z"), aspectmode: "manual", aspectratio: { x, y, z }, camera: this.camera, dragmode: "turntable", hovermode: false },
      margin: { l: 0, r: 0, t: 0, b: 0 }, paper_bgcolor: "#0f1522", font: { color: "#dbe2ee", family: "system-ui, sans-serif" }, showlegend: false,
    }, { displayModeBar: false, responsive: true });
  }
}

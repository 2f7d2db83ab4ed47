// Geometry for the scene: meshes and line sets in the column form that Plotly takes.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const along = (point, direction, distance) => point.map((value, axis) => value + distance * direction[axis]);
const pointsOf = (columns) => (columns?.[0] ?? []).map((_, n) => [0, 1, 2].map((axis) => columns[axis][n]));
const range = (count) => Array.from({ length: count }, (_, n) => n);

function meshOf(polygons) {
  const mesh = { x: [], y: [], z: [], i: [], j: [], k: [] };
  for (const polygon of polygons) {
    const first = mesh.x.length;
    polygon.forEach(([x, y, z], n) => {
      mesh.x.push(x), mesh.y.push(y), mesh.z.push(z);
      if (n > 1) mesh.i.push(first), mesh.j.push(first + n - 1), mesh.k.push(first + n);
    });
  }
  return mesh;
}

function linesOf(polylines) {
  const column = (axis) => polylines.flatMap((line) => [...line.map((point) => point[axis]), null]);
  return { x: column(0), y: column(1), z: column(2) };
}

const outlinesOf = (polygons) => linesOf(polygons.map((polygon) => [...polygon, polygon[0]]));

function cylinderFaces([x, y, radius, height]) {
  const rim = (z) => range(10).map((n) => [x + radius * Math.cos(n * Math.PI / 5), y + radius * Math.sin(n * Math.PI / 5), z]);
  const [low, high] = [rim(0), rim(height)];
  return [high, ...range(10).map((n) => [low[n], low[(n + 1) % 10], high[(n + 1) % 10], high[n]])];
}

function boxFaces(low, high) {
  const corner = (bits) => [0, 1, 2].map((axis) => (bits >> axis & 1 ? high : low)[axis]);
  return [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]].map((face) => face.map(corner));
}

function ballFaces(centre, radius) {
  const at = (ring, sector) => {
    const [down, around] = [ring * Math.PI / 5, sector * Math.PI / 4];
    return along(centre, [Math.sin(down) * Math.cos(around), Math.sin(down) * Math.sin(around), Math.cos(down)], radius);
  };
  return range(5).flatMap((r) => range(8).map((s) => [at(r, s), at(r + 1, s), at(r + 1, s + 1), at(r, s + 1)]));
}

// Each face of a polytope is a large square in its plane, cut by all the other planes.
function polytopeFaces(planes, anchor) {
  const faces = planes.map((plane) => {
    const u = cross(plane, Math.abs(plane[2]) < 0.7 ? [0, 0, 1] : [1, 0, 0]);
    const [v, centre] = [cross(plane, u), along([0, 0, 0], plane, plane[3])];
    const square = [[1, 1], [-1, 1], [-1, -1], [1, -1]].map(([a, b]) => along(along(centre, u, 5e3 * a), v, 5e3 * b));
    return planes.filter((other) => other !== plane).reduce(clipped, square);
  });
  return faces.filter((face) => face.length > 2).map((face) => face.map((point) => along(point, anchor, 1)));
}

function clipped(polygon, plane) {
  return polygon.flatMap((point, n) => {
    const next = polygon[(n + 1) % polygon.length];
    const [here, there] = [dot(point, plane) - plane[3], dot(next, plane) - plane[3]];
    const crossing = here <= 0 === there <= 0 ? [] : [along(point, along(next, point, -1), here / (here - there))];
    return here <= 0 ? [point, ...crossing] : crossing;
  });
}

function moverAt(mover, time) {
  const u = time / mover.slowness + mover.phase;
  const trefoil = [(Math.sin(u) + 2 * Math.sin(2 * u)) / 6, (Math.cos(u) - 2 * Math.cos(2 * u)) / 5, -Math.sin(3 * u) / 2];
  return trefoil.map((value, axis) => mover.center[axis] + (mover.scale[axis] ?? mover.scale) * value);
}

// A person or a van goes round the line between two ends, with that line a turn radius to its left.
function actorAt({ from, to, speed, phase, turn_radius: radius }, time) {
  const way = along(to, from, -1);
  const length = Math.hypot(way[0], way[1]);
  const halfLap = length + Math.PI * radius;
  const lap = (speed * time + 2 * halfLap * phase) % (2 * halfLap);
  const [returning, gone] = [lap >= halfLap, lap % halfLap];
  const share = Math.min(gone / length, 1);
  const heading = Math.atan2(way[1], way[0]) + Math.PI * returning + Math.max(gone - length, 0) / radius;
  return { place: along(along(from, way, returning ? 1 - share : share), [Math.sin(heading), -Math.cos(heading), 0], radius), heading };
}

// Rough outlines, facing +x.
const ACTOR_FACES = {
  person: [...boxFaces([-0.15, -0.27, 0], [0.15, 0.27, 1.5]), ...ballFaces([0, 0, 1.64], 0.12)],
  van: [...boxFaces([-2.6, -1, 0.35], [1.7, 1, 2.35]), ...boxFaces([1.7, -0.95, 0.35], [2.6, 0.95, 1.25])],
};

function actorFaces(actor, time) {
  const { place, heading } = actorAt(actor, time);
  const [cos, sin] = [Math.cos(heading), Math.sin(heading)];
  return ACTOR_FACES[actor.kind].map((face) => face.map(([x, y, z]) => along(place, [cos * x - sin * y, sin * x + cos * y, z], 1)));
}

function boundsOf(points) {
  const extreme = (pick) => [0, 1, 2].map((axis) => points.reduce((best, point) => pick(best, point[axis]), points[0][axis]));
  return [extreme(Math.min), extreme(Math.max)];
}

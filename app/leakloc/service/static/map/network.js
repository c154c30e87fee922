// A network's GeoJSON, indexed for drawing and picking.

const RADIUS_M = 6_378_137;
export const WORLD = 2 * Math.PI * RADIUS_M;

/** Web Mercator, the projection of map tiles. */
const project = ([longitude, latitude]) => [(WORLD * longitude) / 360, RADIUS_M * Math.asinh(Math.tan((latitude * Math.PI) / 180))];

const span = (points, index) => Math.hypot(points[index][0] - points[index - 1][0], points[index][1] - points[index - 1][1]);

export function boundsOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  }
  return box;
}

/** The point at a share of a line's drawn length, which need not be the pipe's true length. */
export function pointAlong(points, share) {
  const spans = points.slice(1).map((_, index) => span(points, index + 1));
  let left = Math.min(Math.max(share, 0), 1) * spans.reduce((sum, length) => sum + length, 0);
  for (const [index, length] of spans.entries()) {
    if (length > 0 && left <= length) {
      return points[index].map((start, axis) => start + ((points[index + 1][axis] - start) * left) / length);
    }
    left -= length;
  }
  return points.at(-1);
}

/** The distance to a line, and the share of its drawn length at which it comes nearest. */
function nearestOn(points, x, y) {
  let [distance, along, length] = [Infinity, 0, 0];
  for (let index = 1; index < points.length; index++) {
    const [ax, ay] = points[index - 1];
    const [dx, dy] = [points[index][0] - ax, points[index][1] - ay];
    const share = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    const gap = Math.hypot(ax + share * dx - x, ay + share * dy - y);
    if (gap < distance) [distance, along] = [gap, length + share * span(points, index)];
    length += span(points, index);
  }
  return { distance, share: along / (length || 1) };
}

function nearest(items, distanceOf, limit) {
  let best = null;
  for (const item of items) {
    const distance = distanceOf(item);
    if (distance < limit) [best, limit] = [item, distance];
  }
  return best;
}

function nearestLine(links, x, y, reach) {
  const around = [x - reach, y - reach, x + reach, y + reach];
  return nearest(links, (link) => (overlaps(link.box, around) ? nearestOn(link.points, x, y).distance : Infinity), reach);
}

export const overlaps = (a, b) => a[0] <= b[2] && a[2] >= b[0] && a[1] <= b[3] && a[3] >= b[1];

export class Network {
  constructor({ layout, features, in_degrees, metres_per_unit }) {
    this.onEarth = in_degrees;
    this.drawnScale = metres_per_unit;
    this.layout = layout;
    this.links = [];
    this.nodes = [];
    for (const { geometry, properties } of features) {
      const given = geometry.type === "Point" ? [geometry.coordinates] : geometry.coordinates;
      const points = in_degrees ? given.map(project) : given;
      if (geometry.type === "Point") this.nodes.push({ ...properties, point: points[0] });
      else this.links.push({ ...properties, points, box: boundsOf(points) });
    }
    this.pipes = new Map(this.links.filter((link) => link.kind === "pipe").map((link) => [link.id, link]));
    this.box = boundsOf(this.links.flatMap((link) => link.points));
    const sizes = this.links.map(({ box }) => Math.hypot(box[2] - box[0], box[3] - box[1])).filter(Boolean);
    this.typicalSize = sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 1;
  }

  /** Where a leak lies on the map, or null if the pipe is not in this network. */
  place(pipeId, positionM) {
    const pipe = this.pipes.get(pipeId);
    return pipe ? pointAlong(pipe.points, positionM == null ? 0.5 : positionM / pipe.length_m) : null;
  }

  /** The middle of the longest of these pipes. */
  middleOf(ids) {
    return this.place(ids.toSorted((a, b) => (this.pipes.get(b)?.length_m ?? 0) - (this.pipes.get(a)?.length_m ?? 0))[0]);
  }

  /** On the map, from the file's own coordinates or from degrees, whichever this network is in. */
  pointOf({ x, y, longitude, latitude }) {
    return this.onEarth ? longitude != null && project([longitude, latitude]) : [x, y];
  }

  /** The pipe nearest to a point and within reach of it, and the metres along that. */
  placeNear([x, y], reach) {
    const pipe = nearestLine(this.pipes.values(), x, y, reach);
    return pipe && { pipe, position_m: nearestOn(pipe.points, x, y).share * pipe.length_m };
  }

  /** The node, or else the link, nearest to a point and within reach of it. */
  pick(x, y, reach) {
    return nearest(this.nodes, ({ point }) => Math.max(Math.abs(point[0] - x), Math.abs(point[1] - y)), reach / 2) ?? nearestLine(this.links, x, y, reach);
  }

  /** Links and nodes whose ID or street, or a sensor's tag on them, holds the text: exact matches first, then the shortest. */
  find(text) {
    const lower = text.toLowerCase();
    const rank = ({ id }) => (id === text ? 0 : id.toLowerCase() === lower ? 1 : 2 + id.length);
    const holds = (item) => [item.id, item.street ?? "", ...item.sensors].some((name) => name.toLowerCase().includes(lower));
    return [...this.links, ...this.nodes].filter(holds).sort((a, b) => rank(a) - rank(b));
  }

  /** Metres in a map unit at this height of the map; null if the drawing is not to scale. */
  metresPerUnit(y) {
    return this.onEarth ? 1 / Math.cosh(y / RADIUS_M) : this.drawnScale;
  }
}

export const probabilitiesOf = (result) =>
  new Map((result?.candidates ?? []).map(({ pipe, probability }) => [pipe, probability]));

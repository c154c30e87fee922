// A network's GeoJSON, indexed for drawing and picking.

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

function distanceToLine(points, x, y) {
  let nearest = Infinity;
  for (let index = 1; index < points.length; index++) {
    const [ax, ay] = points[index - 1];
    const [dx, dy] = [points[index][0] - ax, points[index][1] - ay];
    const share = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    nearest = Math.min(nearest, Math.hypot(ax + share * dx - x, ay + share * dy - y));
  }
  return nearest;
}

export const overlaps = (a, b) => a[0] <= b[2] && a[2] >= b[0] && a[1] <= b[3] && a[3] >= b[1];

export class Network {
  constructor({ layout, features }) {
    this.layout = layout;
    this.links = [];
    this.nodes = [];
    for (const { geometry, properties } of features) {
      const points = geometry.coordinates;
      if (geometry.type === "Point") this.nodes.push({ ...properties, point: points });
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

  /** The node, or else the link, nearest to a point and within reach of it. */
  pick(x, y, reach) {
    const around = [x - reach, y - reach, x + reach, y + reach];
    const nearest = (items, distanceOf, limit) => {
      let best = null;
      for (const item of items) {
        const distance = distanceOf(item);
        if (distance < limit) [best, limit] = [item, distance];
      }
      return best;
    };
    return (
      nearest(this.nodes, ({ point }) => Math.max(Math.abs(point[0] - x), Math.abs(point[1] - y)), reach / 2) ??
      nearest(this.links, (link) => (overlaps(link.box, around) ? distanceToLine(link.points, x, y) : Infinity), reach)
    );
  }

  /** A result's search area, and its leak, as GeoJSON. A schematic has no true places to give. */
  searchArea(result) {
    const feature = (type, coordinates, properties) => ({
      type: "Feature",
      geometry: this.layout === "schematic" ? null : { type, coordinates },
      properties,
    });
    const probabilities = probabilitiesOf(result);
    const features = result.search_area.pipes.flatMap((id) => this.pipes.get(id) ?? []).map((pipe) => {
      const { id, start, end, length_m, diameter_mm } = pipe;
      const probability = probabilities.get(id) ?? null;
      return feature("LineString", pipe.points, { kind: "pipe", id, start, end, length_m, diameter_mm, probability });
    });
    const { pipe, position_m, flow_lps } = result;
    const place = this.place(pipe, position_m);
    if (place) features.push(feature("Point", place, { kind: "leak", pipe, position_m, flow_lps }));
    return { type: "FeatureCollection", features };
  }
}

export const probabilitiesOf = (result) =>
  new Map((result?.candidates ?? []).map(({ pipe, probability }) => [pipe, probability]));

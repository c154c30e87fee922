// Painting a network, and a result on it, to a canvas.
import { overlaps, pointAlong, probabilitiesOf } from "./network.js";

const PLAIN = { ground: "#132436", pipe: "#6684a1", sensor: "#5cc8ff", source: "#e8eff6", area: "#4d4f8c", label: "#a9bbcd", picked: "#fff", searched: "#3ecf83" };
const ON_STREETS = { ground: "#fff", pipe: "#1f5fa8", sensor: "#0b63b5", source: "#15222f", area: "#4d4f8cb0", label: "#15222f", picked: "#15222f", searched: "#13703f" };
const RAMP = [[255, 236, 160], [255, 176, 48], [255, 106, 40], [250, 52, 60]];
const FAINTEST = 0.005;
const MOST_LABELS = 400;

/** The square root spreads the low probabilities, where most candidates are. */
export function probabilityColour(probability) {
  const place = Math.sqrt(Math.min(Math.max(probability, 0), 1)) * (RAMP.length - 1);
  const index = Math.min(Math.floor(place), RAMP.length - 2);
  return `rgb(${RAMP[index].map((low, part) => Math.round(low + (RAMP[index + 1][part] - low) * (place - index)))})`;
}

/** `view` has the map point at the canvas's centre (x, y) and pixels per map unit (scale). Returns the links drawn. */
export function drawNetwork(context, width, height, view, network, { result, selected, streets }) {
  const colours = streets ? ON_STREETS : PLAIN;
  const toX = (x) => width / 2 + (x - view.x) * view.scale;
  const toY = (y) => height / 2 - (y - view.y) * view.scale;
  const [halfWidth, halfHeight] = [width / 2 / view.scale, height / 2 / view.scale];
  const seen = [view.x - halfWidth, view.y - halfHeight, view.x + halfWidth, view.y + halfHeight];
  const links = network.links.filter((link) => overlaps(link.box, seen));
  const nodes = network.nodes.filter(({ point }) => overlaps([...point, ...point], seen));
  const pipePixels = network.typicalSize * view.scale;

  function stroke(lines, colour, lineWidth) {
    Object.assign(context, { strokeStyle: colour, lineWidth, lineCap: "round", lineJoin: "round" });
    // One huge path is much slower to fill than many small ones.
    for (let first = 0; first < lines.length; first += 50) {
      context.beginPath();
      for (const { points } of lines.slice(first, first + 50)) {
        context.moveTo(toX(points[0][0]), toY(points[0][1]));
        for (let index = 1; index < points.length; index++) context.lineTo(toX(points[index][0]), toY(points[index][1]));
      }
      context.stroke();
    }
  }

  function dots(points, colour, radius, square = false) {
    context.fillStyle = colour;
    for (const [x, y] of points) {
      context.beginPath();
      if (square || radius < 1.5) context.rect(toX(x) - radius, toY(y) - radius, 2 * radius, 2 * radius);
      else context.arc(toX(x), toY(y), radius, 0, 2 * Math.PI);
      context.fill();
    }
  }

  const taken = [];
  function label(text, [x, y], colour, offsetX, offsetY) {
    const [left, top] = [toX(x) + offsetX, toY(y) + offsetY];
    const box = [left - 2, top - 12, left + context.measureText(text).width + 2, top + 3];
    if (taken.some((other) => overlaps(box, other))) return;
    taken.push(box);
    Object.assign(context, { strokeStyle: colours.ground, lineWidth: 3, fillStyle: colour });
    context.strokeText(text, left, top);
    context.fillText(text, left, top);
  }

  const pipesOf = (ids) => ids.flatMap((id) => network.pipes.get(id) ?? []);
  const area = pipesOf(result?.search_area?.pipes ?? []);
  const base = pipePixels > 40 ? 2.2 : pipePixels > 14 ? 1.5 : streets ? 1.5 : 1 / devicePixelRatio;
  const candidates = [...probabilitiesOf(result)].filter(([id, share]) => share >= FAINTEST && network.pipes.has(id));

  context.clearRect(0, 0, width, height);
  stroke(area, colours.area, pipePixels > 30 ? 22 : 14);
  stroke(links, colours.pipe, base);
  stroke(area, probabilityColour(0), base); // a wide area holds more pipes than there are candidates
  if (streets) stroke(pipesOf(candidates.map(([id]) => id)), colours.label, base + 5); // pale colours need an edge there
  stroke(selected.filter((item) => item.points), colours.picked, base + 7);
  for (const [id, share] of candidates.toReversed()) stroke(pipesOf([id]), probabilityColour(share), base + 3);
  stroke(pipesOf(result?.searched ?? []), colours.searched, base + 0.5);
  dots(selected.flatMap(({ point }) => (point ? [point] : [])), colours.picked, 9);

  const middle = (link) => pointAlong(link.points, 0.5);
  const sensors = [
    ...nodes.filter((node) => node.sensors.length).map((node) => node.point),
    ...links.filter((link) => link.sensors.length).map(middle),
  ];
  const sources = nodes.filter((node) => node.kind !== "junction");
  if (pipePixels > 25) {
    dots(nodes.map((node) => node.point), colours.pipe, 2.5);
    dots(links.filter((link) => link.kind !== "pipe").map(middle), colours.label, 3, true);
  }
  dots(sources.map((node) => node.point), colours.source, 6.5, true);
  // A sensor on every junction of a city would hide its pipes.
  if (sensors.length < 300 || pipePixels > 25) {
    dots(sensors, colours.sensor, 4.5);
    dots(sensors, colours.ground, 2.5);
  } else if (pipePixels > 6 || sensors.length < 2000) dots(sensors, colours.sensor, 1.2);

  context.font = `600 11px ${getComputedStyle(context.canvas).fontFamily}`;
  if (pipePixels > 40) {
    for (const [id, share] of candidates) {
      if (id !== result.pipe) label(id, middle(network.pipes.get(id)), streets ? colours.label : probabilityColour(share), 13, 22);
    }
  }
  context.font = context.font.replace("600", "400");
  const named = pipePixels > 55 && nodes.length < MOST_LABELS ? nodes : sources.slice(0, MOST_LABELS);
  for (const node of named) label(node.id, node.point, colours.label, 8, -8);
  if (pipePixels > 25) {
    const longestLast = links.filter((link) => link.street).sort((a, b) => a.length_m - b.length_m);
    context.font = `italic ${context.font}`;
    for (const [street, link] of new Map(longestLast.map((each) => [each.street, each]))) label(street, middle(link), colours.label, 6, 16);
  }
  return links.length;
}

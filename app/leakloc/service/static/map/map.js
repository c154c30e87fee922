// The network map: what is in view, the leak's marker and the tooltip.
import { api, modelPath } from "../kit/api.js";
import { count, el, fill, flow, number, percent, stateOf, turns } from "../kit/dom.js";
import { drawNetwork, probabilityColour } from "./drawing.js";
import { listenToGestures } from "./gestures.js";
import { mountMapSearch } from "./map-search.js";
import { boundsOf, Network, pointAlong, probabilitiesOf } from "./network.js";
import { MAP_PARTS } from "./parts.js";
import { TileLayer } from "./tiles.js";

// With more links than this in view, a gesture moves the last picture, and the map is redrawn when it rests.
const LIVE_LINKS = 1500;
const REST_MS = 140;
const MARGIN_PX = 200; // drawn beyond each edge, to be moved into view
const PADDING_PX = 64;
const SCALE_BAR_PX = 120;
const LAYOUTS = {
  partial: "Some nodes have no coordinates, and are drawn between their neighbours.",
  schematic: "Schematic: the network's file has no coordinates, so this shows connections, not places.",
};

/** Any view may have one: put its `frame` in the page, and `load` a district's network. */
export class NetworkMap {
  network = null;
  onPlace = null; // while it is set, it gets the place on a pipe that is tapped
  #result = null;
  #selected = [];
  #pins = [];
  #passingPins = []; // of what is selected
  #choice = null;
  #view = null;
  #drawn = null; // the view on the canvas, and how many links it holds
  #framing = null; // what to keep in view when the map is resized, until the user moves it
  #size = [0, 0];
  #frameRequest = 0;
  #rest = 0;
  #tiles = null;
  #turn = turns();

  constructor() {
    const frame = Object.assign(el("div", { class: "map" }), { innerHTML: MAP_PARTS });
    this.frame = frame;
    this.part = (selector) => frame.querySelector(selector);
    this.canvas = this.part("canvas");
    listenToGestures(frame, this.canvas, this);
    mountMapSearch(this.part(".map-search"), this);
    const actions = { in: () => this.zoomBy(1.6), out: () => this.zoomBy(1 / 1.6), all: () => this.showAll(), area: () => this.#showArea() };
    for (const [name, action] of Object.entries(actions)) this.part(`[data-action=${name}]`).onclick = action;
    const stops = [0, 0.1, 0.25, 0.5, 1].map((share) => `${probabilityColour(share)} ${100 * share}%`);
    this.part(".ramp").style.background = `linear-gradient(90deg, ${stops})`;
    new ResizeObserver(([{ contentRect }]) => this.#resize(contentRect)).observe(frame);
  }

  /** Over streets if it has a coordinate system and the service has tiles. Without a name, it shows the `message`. */
  async load(name, message = "") {
    const isLatest = this.#turn();
    this.setNetwork(null, { message: name ? "Loading the network…" : message });
    if (!name) return;
    try {
      const [geojson, { tiles }] = await Promise.all([api(modelPath(name, "/network")), api("/v1/map")]);
      if (isLatest()) this.setNetwork(new Network(geojson), { tiles });
    } catch (error) {
      if (isLatest()) this.setNetwork(null, { message: error.message });
    }
  }

  #setTiles(source) {
    this.#tiles?.show(null, this.#size);
    const credit = this.part(".attribution");
    const onProblem = (failed) => (credit.textContent = failed ? "The street map does not load" : source.attribution);
    this.#tiles = source && new TileLayer(this.part(".tiles"), source, onProblem);
    Object.assign(credit, { hidden: !source, textContent: source?.attribution });
    this.frame.classList.toggle("streets", Boolean(source));
  }

  /** With no network, `message` says why. */
  setNetwork(network, { message = "", tiles = null } = {}) {
    this.#setTiles(network?.onEarth ? tiles : null);
    this.network = network;
    this.#view = null;
    this.canvas.style.visibility = network ? "" : "hidden";
    this.part(".map-message").textContent = message;
    this.part(".map-corner").hidden = this.part(".map-foot").hidden = !network;
    if (network) {
      const hint = tiles && !network.onEarth && "Streets need a coordinate system.";
      this.part(".map-caption").textContent = LAYOUTS[network.layout] ?? (hint || "");
    }
    this.part(".sensor").parentElement.hidden = !network?.nodes.some((node) => node.sensors.length);
    this.clear();
  }

  clear() {
    this.#pins = [];
    this.setResult(null);
  }

  setResult(result) {
    this.#result = result;
    this.#select([]);
    this.part(".area").parentElement.hidden = !result?.search_area;
    this.part(".ramp").parentElement.hidden = !result?.candidates?.length;
    this.part("[data-action=area]").disabled = !result;
    this.part(".searched").parentElement.hidden = !result?.searched?.length;
    const marker = this.part(".marker");
    marker.classList.toggle("still", Boolean(result) && stateOf(result) !== "leak");
    marker.hidden = !this.network?.pipes.has(result?.pipe);
    if (!marker.hidden) {
      const doubt = probabilitiesOf(result).get(result.pipe) < 0.5 ? "Best guess: " : "";
      const opening = { leak: doubt, found: "Found: " }[stateOf(result)] ?? "Was: ";
      const size = result.flow_lps == null ? "" : ` · ${flow(result.flow_lps)} L/s`;
      marker.lastChild.textContent = `${opening}${result.pipe}${size}`;
      marker.setAttribute("aria-label", `Leak on pipe ${result.pipe}`);
    }
    if (result && this.#isLarge()) this.#showArea();
    else this.showAll();
  }

  /** Labelled points, each `{ text, point }`, or links with an `href` and a `name`. The map moves to show them. */
  setPins(pins) {
    this.#pins = pins.filter(({ point }) => point);
    this.#select([]);
    if (pins.length && this.#result && this.#isLarge()) this.#showArea();
    else if (pins.length) this.showAll();
    else this.#draw();
  }

  /** A point that the user has chosen, or null. */
  setChoice(point) {
    this.#choice = point;
    this.part(".choice").hidden = !point;
    if (this.#view) this.#placeLayers();
  }

  #select(items, pins = []) {
    [this.#selected, this.#passingPins] = [items, pins.filter(({ point }) => point)];
    fill(this.part(".pins"), this.#shownPins().map(({ text, href, name }) => el(href ? "a" : "b", { href, "aria-label": name }, String(text))));
  }

  #shownPins() {
    return this.#passingPins.length ? this.#passingPins : this.#pins;
  }

  showAll() {
    if (this.network) this.#frame(this.network.box);
  }

  /** A small network is easiest to read whole, unless the map is small too. */
  #isLarge() {
    return this.network?.links.length > 150 || innerWidth < 600;
  }

  showPipes(ids, pins = []) {
    const pipes = ids.flatMap((id) => this.network?.pipes.get(id) ?? []);
    this.frame.scrollIntoView({ block: "nearest" });
    if (pipes.length === 1 && !pins.length) return this.showItem(pipes[0]);
    this.#select(pipes, pins);
    this.#showPoints([...pipes.flatMap(({ points }) => points), ...this.#passingPins.map(({ point }) => point)]);
  }

  /** One that shows these pipes, and perhaps some pins. */
  button(ids, name, pins) {
    return el("button", { type: "button", class: "button quiet", "aria-label": `Show ${name} on the map`, onclick: () => this.showPipes(ids, pins) }, "Map");
  }

  /** Go to a link or a node of the network, and describe it. */
  showItem(item) {
    this.#select([item]);
    this.#showPoints(item.points ?? [item.point]);
    this.#describe(item, ...this.#toFrame(item.point ?? pointAlong(item.points, 0.5)));
  }

  panBy(dx, dy) {
    if (!this.#view) return;
    const { x, y, scale } = this.#view;
    this.#moveTo({ x: x - dx / scale, y: y + dy / scale, scale });
  }

  /** Zoom about a point of the frame, which stays where it is. */
  zoomBy(factor, px = this.#size[0] / 2, py = this.#size[1] / 2) {
    if (!this.#view) return;
    const [least, most] = [this.#scaleFor(this.network.box) / 3, 5000 / this.network.typicalSize];
    const scale = Math.min(Math.max(this.#view.scale * factor, least), most);
    const [x, y] = this.#toMap(px, py);
    this.#moveTo({ x: x - (px - this.#size[0] / 2) / scale, y: y + (py - this.#size[1] / 2) / scale, scale });
  }

  /** Describe what lies within `reach` pixels of a point; with no point, nothing. */
  point(px, py, reach) {
    this.#describe(this.#view && reach && this.network.pick(...this.#toMap(px, py), reach / this.#view.scale), px, py);
  }

  tap(px, py, reach) {
    const place = this.onPlace && this.#view && this.network.placeNear(this.#toMap(px, py), reach / this.#view.scale);
    if (place) this.onPlace(place);
    else this.point(px, py, reach);
  }

  #describe(item, px, py) {
    const tooltip = this.part(".tooltip");
    tooltip.hidden = !item;
    if (!item) return;
    tooltip.textContent = describe(item, this.#result);
    tooltip.style.translate = `${px > this.#size[0] / 2 ? "calc(-100% - 14px)" : "14px"} ${py > 110 ? "calc(-100% - 10px)" : "14px"}`;
    Object.assign(tooltip.style, { left: `${px}px`, top: `${py}px`, width: "max-content" });
  }

  #showArea() {
    const ids = [this.#result.pipe, ...(this.#result.search_area?.pipes ?? [])];
    this.#showPoints([...ids.flatMap((id) => this.network?.pipes.get(id)?.points ?? []), ...this.#pins.map(({ point }) => point)]);
  }

  #showPoints(points) {
    if (!points.length) return this.showAll();
    const around = this.network.typicalSize * (this.network.links.length > 150 ? 6 : 1);
    this.#frame(boundsOf(points).map((edge, index) => edge + (index < 2 ? -around : around)));
  }

  #scaleFor([left, bottom, right, top]) {
    const [width, height] = this.#size.map((pixels) => Math.max(pixels - 2 * Math.min(PADDING_PX, pixels / 8), 40));
    return Math.min(width / (right - left), height / (top - bottom), 400 / this.network.typicalSize);
  }

  #toMap(px, py) {
    const { x, y, scale } = this.#view;
    return [x + (px - this.#size[0] / 2) / scale, y - (py - this.#size[1] / 2) / scale];
  }

  #toFrame([x, y]) {
    const view = this.#view;
    return [this.#size[0] / 2 + (x - view.x) * view.scale, this.#size[1] / 2 - (y - view.y) * view.scale];
  }

  #frame(box) {
    this.#framing = box;
    this.#view = { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, scale: this.#scaleFor(box) };
    this.point();
    this.#draw();
  }

  #resize({ width, height }) {
    if (!width || !height) return; // another view is up
    this.#size = [width, height];
    if (this.network && this.#framing) this.#frame(this.#framing);
    else this.#draw();
  }

  #moveTo(view) {
    this.#view = view;
    this.#framing = null;
    this.point();
    this.#frameRequest ||= requestAnimationFrame(() => {
      this.#frameRequest = 0;
      if (!this.#view || !this.#drawn) return;
      const zoomedOut = Math.max(this.#drawn.scale / this.#view.scale, 1);
      if (Math.min(this.#drawn.links * zoomedOut ** 2, this.network.links.length) <= LIVE_LINKS) this.#draw();
      else this.#slide();
    });
  }

  #slide() {
    const ratio = this.#view.scale / this.#drawn.scale;
    const [left, top] = this.#toFrame([this.#drawn.x, this.#drawn.y]).map(
      (centre, axis) => centre + MARGIN_PX - (this.#size[axis] / 2 + MARGIN_PX) * ratio,
    );
    this.canvas.style.transform = `translate(${left}px, ${top}px) scale(${ratio})`;
    this.#placeLayers();
    clearTimeout(this.#rest);
    this.#rest = setTimeout(() => this.#draw(), REST_MS);
  }

  #draw() {
    clearTimeout(this.#rest);
    if (!this.#view || !this.#size[0]) return;
    const { canvas } = this;
    const [width, height] = this.#size.map((pixels) => pixels + 2 * MARGIN_PX);
    const [columns, rows] = [width, height].map((pixels) => Math.round(pixels * devicePixelRatio));
    if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
    canvas.style.cssText = `left: ${-MARGIN_PX}px; top: ${-MARGIN_PX}px; width: ${width}px; height: ${height}px`;
    const context = canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const shown = { result: this.#result, selected: this.#selected, streets: Boolean(this.#tiles) };
    const links = drawNetwork(context, width, height, this.#view, this.network, shown);
    this.#drawn = { ...this.#view, links };
    this.#placeLayers();
  }

  /** Move what lies under and over the canvas. */
  #placeLayers() {
    this.#tiles?.show(this.#view, this.#size);
    drawScaleBar(this.part(".scale"), this.network.metresPerUnit(this.#view.y) / this.#view.scale, this.network.onEarth);
    const place = this.#result && this.network.place(this.#result.pipe, this.#result.position_m);
    const move = (element, point) => (element.style.translate = this.#toFrame(point).map((pixels) => `${pixels}px`).join(" "));
    if (place) {
      move(this.part(".marker"), place);
      // Towards an edge, its label leans inwards.
      this.part(".marker span").style.translate = `${-100 * Math.min(Math.max(this.#toFrame(place)[0] / this.#size[0], 0), 1)}%`;
    }
    if (this.#choice) move(this.part(".choice"), this.#choice);
    this.#shownPins().forEach(({ point }, index) => move(this.part(".pins").children[index], point));
  }
}

function drawScaleBar(bar, metresPerPixel, exact) {
  bar.hidden = !metresPerPixel;
  if (bar.hidden) return;
  const most = SCALE_BAR_PX * metresPerPixel;
  const length = [5, 2, 1].map((step) => step * 10 ** Math.floor(Math.log10(most))).find((metres) => metres <= most) ?? most;
  bar.style.width = `${length / metresPerPixel}px`;
  bar.textContent = `${exact ? "" : "≈ "}${length >= 1000 ? `${length / 1000} km` : `${Number(length.toPrecision(1))} m`}`;
}

function describe(item, result) {
  const lines = [`${item.kind[0].toUpperCase()}${item.kind.slice(1)} ${item.id}`];
  if (item.street) lines.push(item.street);
  if (item.point) lines.push(`Elevation ${number(item.elevation_m, 1)} m`);
  else lines.push(`${item.start} to ${item.end}`);
  if (item.kind === "pipe") {
    lines.push(`${number(item.length_m)} m long, ${number(item.diameter_mm)} mm bore`);
    const probability = probabilitiesOf(result).get(item.id);
    if (probability !== undefined) lines.push(`Probability ${percent(probability)}`);
  }
  if (item.sensors.length) lines.push(`Sensor ${item.sensors.join(", ")}`);
  return lines.join("\n");
}

// The network map: what is in view, the leak's marker and the tooltip.
import { count, flow, number, percent } from "./dom.js";
import { drawNetwork, probabilityColour } from "./drawing.js";
import { listenToGestures } from "./gestures.js";
import { boundsOf, probabilitiesOf } from "./network.js";

// With more links than this in view, a gesture moves the last picture, and the map is redrawn when it rests.
const LIVE_LINKS = 1500;
const REST_MS = 140;
const MARGIN_PX = 200; // drawn beyond each edge, to be moved into view
const PADDING_PX = 64;
const LAYOUTS = {
  partial: "Some nodes have no coordinates, and are drawn between their neighbours.",
  schematic: "Schematic: the network's file has no coordinates, so this shows connections, not places.",
};

export class NetworkMap {
  network = null;
  #result = null;
  #selected = null;
  #view = null;
  #drawn = null; // the view on the canvas, and how many links it holds
  #framing = null; // what to keep in view when the map is resized, until the user moves it
  #size = [0, 0];
  #frameRequest = 0;
  #rest = 0;

  constructor(frame) {
    this.part = (selector) => frame.querySelector(selector);
    this.canvas = this.part("canvas");
    listenToGestures(frame, this.canvas, this);
    const actions = { in: () => this.zoomBy(1.6), out: () => this.zoomBy(1 / 1.6), all: () => this.showAll(), area: () => this.#showArea() };
    for (const [name, action] of Object.entries(actions)) this.part(`[data-action=${name}]`).onclick = action;
    const stops = [0, 0.1, 0.25, 0.5, 1].map((share) => `${probabilityColour(share)} ${100 * share}%`);
    this.part(".ramp").style.background = `linear-gradient(90deg, ${stops})`;
    new ResizeObserver(([{ contentRect }]) => this.#resize(contentRect)).observe(frame);
  }

  /** With no network, `message` says why. */
  setNetwork(network, model, message = "") {
    this.network = network;
    this.#view = null;
    this.canvas.style.visibility = network ? "" : "hidden";
    this.part(".map-message").textContent = message;
    this.part(".map-caption").hidden = !network;
    if (network) {
      const facts = `${count(network.pipes.size, "pipe")} · ${count(model.sensor_count, "sensor")} · version ${model.version}`;
      this.part(".map-caption strong").textContent = model.name;
      this.part(".map-caption span").innerText = [facts, LAYOUTS[network.layout]].filter(Boolean).join("\n");
    }
    this.setResult(null);
  }

  setResult(result) {
    this.#result = result;
    this.#selected = null;
    this.part("[data-action=area]").disabled = !result;
    const marker = this.part(".marker");
    marker.hidden = !this.network?.pipes.has(result?.pipe);
    if (!marker.hidden) {
      const doubtful = probabilitiesOf(result).get(result.pipe) < 0.5;
      const size = result.flow_lps == null ? "" : ` · ${flow(result.flow_lps)} L/s`;
      marker.lastChild.textContent = `${doubtful ? "Best guess: " : ""}${result.pipe}${size}`;
      marker.setAttribute("aria-label", `Leak on pipe ${result.pipe}`);
    }
    // A small network is easiest to read whole.
    if (result && this.network?.links.length > 150) this.#showArea();
    else this.showAll();
  }

  showAll() {
    if (this.network) this.#frame(this.network.box);
  }

  showPipe(id) {
    this.#selected = id;
    this.#showPipes([id]);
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
    const item = this.#view && reach && this.network.pick(...this.#toMap(px, py), reach / this.#view.scale);
    const tooltip = this.part(".tooltip");
    tooltip.hidden = !item;
    if (!item) return;
    tooltip.textContent = describe(item, this.#result);
    tooltip.style.translate = `${px > this.#size[0] / 2 ? "calc(-100% - 14px)" : "14px"} ${py > 110 ? "calc(-100% - 10px)" : "14px"}`;
    Object.assign(tooltip.style, { left: `${px}px`, top: `${py}px`, width: "max-content" });
  }

  #showArea() {
    this.#showPipes([this.#result.pipe, ...(this.#result.search_area?.pipes ?? [])]);
  }

  #showPipes(ids) {
    const points = ids.flatMap((id) => this.network?.pipes.get(id)?.points ?? []);
    if (!points.length) return this.showAll();
    const around = this.network.typicalSize * (this.network.links.length > 150 ? 6 : 1.5);
    this.#frame(boundsOf(points).map((edge, index) => edge + (index < 2 ? -around : around)));
  }

  #scaleFor([left, bottom, right, top]) {
    const [width, height] = this.#size.map((pixels) => Math.max(pixels - 2 * PADDING_PX, 40));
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
    this.#placeMarker();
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
    const links = drawNetwork(context, width, height, this.#view, this.network, this.#result, this.#selected);
    this.#drawn = { ...this.#view, links };
    this.#placeMarker();
  }

  #placeMarker() {
    const place = this.#result && this.network.place(this.#result.pipe, this.#result.position_m);
    if (place) this.part(".marker").style.translate = this.#toFrame(place).map((pixels) => `${pixels}px`).join(" ");
  }
}

function describe(item, result) {
  const lines = [`${item.kind[0].toUpperCase()}${item.kind.slice(1)} ${item.id}`];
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

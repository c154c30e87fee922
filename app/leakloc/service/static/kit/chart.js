// Line charts. Each is drawn again when its width changes.
import { el, fill, number, svg } from "./dom.js";

const MARGIN = { left: 54, right: 14, top: 8, bottom: 24 };
const HOUR_MS = 3_600_000;

/** A reading's time on its own wall clock, whatever the viewer's time zone. */
export const wallClock = (iso) => Date.parse(iso.length > 10 ? `${iso.slice(0, 19)}Z` : iso);

function extent(values) {
  const known = values.filter(Number.isFinite);
  return known.length ? [known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b))] : [0, 1];
}

function numberTicks(rough) {
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
  return { step, spell: (value) => number(value, Math.min(12, Math.max(0, -Math.floor(Math.log10(step))))) };
}

function timeTicks(rough) {
  const hours = [1, 3, 6, 12, 24, 48, 168, 336, 672, 1344, 2688].find((step) => step * HOUR_MS >= rough) ?? rough / HOUR_MS;
  const parts = hours < 24 ? { weekday: "short", hour: "2-digit", minute: "2-digit" } : hours < 672 ? { day: "numeric", month: "short" } : { month: "short", year: "numeric" };
  return { step: hours * HOUR_MS, spell: (time) => new Date(time).toLocaleString("en-GB", { ...parts, timeZone: "UTC" }) };
}

/** Maps values onto pixels, with about `count` round ticks. */
function axis(values, from, to, count, ticksFor = numberTicks) {
  let [low, high] = extent(values);
  const room = 0.03 * (high - low) || (ticksFor === timeTicks ? HOUR_MS : 0.01 * Math.abs(low) || 1);
  [low, high] = [low - room, high + room];
  const { step, spell } = ticksFor((high - low) / count);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
  return { place: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1), holds: (value) => value >= low && value <= high, ticks, spell };
}

/** A null breaks the line. A dot is a line of no length with round ends. */
function outline({ x, y, points }, placeX, placeY) {
  const step = (value, k) => (y[k] == null ? "" : `${points || y[k - 1] == null ? "M" : "L"}${placeX(value)} ${placeY(y[k])}h0`);
  return x.map(step).join("");
}

function drawing({ title, x_label, y_label, series, marks = [], counts, times, from_zero, height = 240 }, width) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom - (x_label ? 16 : 0)];
  const xs = series.flatMap((each) => each.x);
  const x = axis(xs, left, right, counts ? Math.min(width / 50, xs.at(-1) * 2) : width / 90, times ? timeTicks : numberTicks);
  const y = axis([...series.flatMap((each) => each.y), ...(from_zero ? [0] : [])], bottom, top, height / 40);
  const text = (content, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, content);
  const grid = [
    x.ticks.map((tick) => [svg("path", { class: "grid", d: `M${x.place(tick)} ${top}V${bottom}` }), x.place(tick) < width - 24 && text(x.spell(tick), { x: x.place(tick), y: bottom + 15 })]),
    y.ticks.map((tick) => [svg("path", { class: "grid", d: `M${left} ${y.place(tick)}H${right}` }), text(y.spell(tick), { x: left - 6, y: y.place(tick), dy: 4, "text-anchor": "end" })]),
    x_label && text(x_label, { x: (left + right) / 2, y: height - 5 }),
    text(y_label, { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }),
  ];
  const curves = series.map((each, index) => svg("path", { class: `curve series-${index}${each.points ? " dots" : ""}`, d: outline(each, x.place, y.place) }));
  const flags = marks
    .filter((mark) => x.holds(mark.x))
    .map((mark) => [
      svg("path", { class: "mark", d: `M${x.place(mark.x)} ${top}V${bottom}` }),
      text(mark.label, { class: "flag", transform: `translate(${x.place(mark.x)} ${bottom - 4}) rotate(-90)`, dy: 12, "text-anchor": "start" }),
    ]);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title}, in ${y_label}` }, grid, curves, flags);
}

/** With `counts`, the x values are whole numbers; with `times`, they are from `wallClock`. */
export function chart(plot) {
  const holder = el("div", { style: `height: ${plot.height ?? 240}px` });
  new ResizeObserver(([{ contentRect: { width } }]) => width && fill(holder, drawing(plot, width))).observe(holder);
  const keys = plot.series.map((each, index) => each.name && el("span", {}, el("i", { class: `series-${index}` }), each.name));
  return el("figure", { class: "chart" }, el("figcaption", {}, el("strong", {}, plot.title), keys), holder);
}

/** A trend in a table's cell. Its scale spans a fifth of the level at least, so that a steady flow looks steady. */
export function sparkline(values) {
  const [low, high] = extent(values);
  const [middle, span] = [(low + high) / 2, Math.max(high - low, 0.2 * Math.abs(high)) || 1];
  const d = outline({ x: [...values.keys()], y: values }, (k) => (2 + (116 * k) / (values.length - 1)).toFixed(1), (value) => (14 - (24 * (value - middle)) / span).toFixed(1));
  return svg("svg", { class: "sparkline", viewBox: "0 0 120 28", role: "img", "aria-label": `Night flow from ${number(low, 1)} to ${number(high, 1)} L/s` }, svg("path", { d }));
}

// Measured against fitted readings.
import { el, number, svg, table } from "../kit/dom.js";

const KINDS = { pressure: ["Pressure", "m"], flow: ["Flow", "L/s"], head: ["Head", "m"], level: ["Level", "m"] };
const [WIDTH, LEFT, TOP, BOTTOM, ZERO, SWING] = [380, 46, 8, 84, 118, 17];
const MOST_ROWS = 100;

const difference = (sensor) => sensor.measured - sensor.fitted;
const extent = (values) => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** The differences are far too small to see on the readings' own scale, so they get a strip of their own. */
function chart(sensors, [title, unit]) {
  const [low, high] = extent(sensors.flatMap(({ measured, fitted }) => [measured, fitted]));
  const largest = extent(sensors.map((sensor) => Math.abs(difference(sensor))))[1] || 0.001;
  const step = (WIDTH - LEFT) / sensors.length;
  const x = (index) => (LEFT + (index + 0.5) * step).toFixed(1);
  const y = (value) => (BOTTOM - ((value - low) / (high - low || 1)) * (BOTTOM - TOP)).toFixed(1);
  const marks = (segment, stroke, width) => svg("path", { d: sensors.map(segment).join(""), stroke, "stroke-width": width });
  const size = Math.min(Math.max(step, 2.5), 7);
  const tick = (level, text) => svg("text", { x: LEFT - 6, y: level + 3.5, "text-anchor": "end" }, text);
  const swing = Number(largest.toPrecision(1));
  const reach = Math.max(swing, largest);
  const level = (value) => ZERO - (value / reach) * SWING;
  const digits = Math.min(Math.max(-Math.floor(Math.log10(swing)), 0), 4);
  return el(
    "figure",
    { class: "fit" },
    el(
      "figcaption",
      {},
      el("span", {}, `${title} in ${unit}, by sensor`),
      el("span", {}, el("i", { class: "key measured" }), "Measured"),
      el("span", {}, el("i", { class: "key fitted" }), "Fitted"),
    ),
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} 152`, role: "img", "aria-label": `${title}: the largest difference is ${largest.toPrecision(2)} ${unit}.` },
      svg("path", { d: [TOP, BOTTOM, ZERO].map((line) => `M${LEFT} ${line}H${WIDTH}`).join(""), stroke: "#dbe2e9" }),
      [tick(TOP, number(high, 1)), tick(BOTTOM, number(low, 1))],
      [tick(level(swing), `+${number(swing, digits)}`), tick(level(-swing), `−${number(swing, digits)}`)],
      marks((sensor, index) => `M${x(index)} ${y(sensor.measured)}h0`, "#9cc7ee", size),
      marks((sensor, index) => `M${x(index)} ${y(sensor.fitted)}h0`, "#15222f", size * 0.45),
      marks((sensor, index) => `M${x(index)} ${ZERO}V${level(difference(sensor)).toFixed(1)}`, "#0b63b5", size * 0.45),
      svg("text", { x: WIDTH, y: 149, "text-anchor": "end" }, "Measured minus fitted"),
    ),
  );
}

export function fitView(result) {
  const sensors = result.sensors.filter(({ measured, fitted }) => measured != null && fitted != null);
  const used = sensors.filter(({ tag }) => !result.set_aside.includes(tag));
  const charts = Object.entries(KINDS).map(([kind, labels]) => {
    const ofKind = used.filter((sensor) => sensor.kind === kind);
    return ofKind.length > 0 && chart(ofKind, labels);
  });
  const worst = sensors.toSorted((a, b) => Math.abs(difference(b)) - Math.abs(difference(a))).slice(0, MOST_ROWS);
  const columns = [
    ["Sensor", ({ tag }) => (result.set_aside.includes(tag) ? `${tag} (set aside)` : tag)],
    ["Measured", (sensor) => number(sensor.measured, 3), "num"],
    ["Fitted", (sensor) => number(sensor.fitted, 3), "num"],
    ["Difference", (sensor) => `${number(difference(sensor), 3)} ${KINDS[sensor.kind][1]}`, "num"],
  ];
  const title = sensors.length > MOST_ROWS ? `The ${MOST_ROWS} largest differences` : "All sensors, largest difference first";
  return [charts, el("details", {}, el("summary", {}, title), table(columns, worst))];
}

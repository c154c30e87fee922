// Draws one line chart, such as a plot of a single-pipe method's evidence.

import { el, number, svg } from "./dom.js";

const HEIGHT = 240;
const MARGIN = { left: 62, right: 14, top: 8, bottom: 40 };

/** Maps values onto pixels, with about `count` round ticks. */
function axis(values, from, to, count) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.03 * (high - low) || 0.01 * Math.abs(low) || 1;
  [low, high] = [low - room, high + room];
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
  const digits = Math.min(12, Math.max(0, -Math.floor(Math.log10(step))));
  const place = (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
  return { place, ticks, spell: (value) => number(value, digits) };
}

/** With `counts`, the x values are whole numbers, and the y axis starts at 0. */
export function chart({ title, x_label, y_label, series, marks, counts }, width) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, HEIGHT - MARGIN.bottom];
  const x = axis(series.flatMap((each) => each.x), left, right, counts ? Math.min(width / 50, series[0].x.at(-1) * 2) : width / 90);
  const y = axis([...series.flatMap((each) => each.y), ...(counts ? [0] : [])], bottom, top, 6);
  const text = (content, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, content);

  const grid = [
    x.ticks.map((tick) => [
      svg("path", { class: "grid", d: `M${x.place(tick)} ${top}V${bottom}` }),
      text(x.spell(tick), { x: x.place(tick), y: bottom + 15 }),
    ]),
    y.ticks.map((tick) => [
      svg("path", { class: "grid", d: `M${left} ${y.place(tick)}H${right}` }),
      text(y.spell(tick), { x: left - 6, y: y.place(tick), dy: 4, "text-anchor": "end" }),
    ]),
    text(x_label, { x: (left + right) / 2, y: HEIGHT - 5 }),
    text(y_label, { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)` }),
  ];
  // A dot is a line of no length with round ends.
  const curves = series.map((each, index) => {
    const places = each.x.map((value, k) => `${x.place(value)} ${y.place(each.y[k])}`);
    const d = each.points ? places.map((place) => `M${place}h0`).join("") : `M${places.join("L")}`;
    return svg("path", { class: `curve series-${index}${each.points ? " dots" : ""}`, d });
  });
  const flags = marks.map((mark) => [
    svg("path", { class: "mark", d: `M${x.place(mark.x)} ${top}V${bottom}` }),
    text(mark.label, { class: "flag", transform: `translate(${x.place(mark.x)} ${bottom - 4}) rotate(-90)`, dy: 12, "text-anchor": "start" }),
  ]);
  const keys = series.map((each, index) => el("span", {}, el("i", { class: `series-${index}` }), each.name));
  return el(
    "figure",
    { class: "pipeline-chart" },
    el("figcaption", {}, el("strong", {}, title), keys),
    svg("svg", { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": `${title}: ${y_label} against ${x_label}` }, grid, curves, flags),
  );
}

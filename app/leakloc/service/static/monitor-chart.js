// The timeline: estimated leakage, with a marker for each alarm.
import { flow, svg } from "./dom.js";

const HEIGHT = 280;
const [LEFT, RIGHT, TOP, BOTTOM] = [44, 16, 44, 26];
const HOUR_MS = 3_600_000;
const MARKER = 11;

/** The readings' own wall clock, whatever the viewer's time zone. */
const wallClock = (iso) => Date.parse(`${iso.slice(0, 19)}Z`);

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function timeTicks(start, end, most) {
  const hours = [1, 3, 6, 12, 24, 48, 168, 336, 672, 1344, 2688].find((step) => (end - start) / HOUR_MS / step <= most);
  const step = hours ? hours * HOUR_MS : (end - start) / most;
  const spell = (iso) => (hours < 24 ? iso.slice(5, 16).replace("T", " ") : iso.slice(0, 10));
  return ticks(start, end, step).map((time) => [time, spell(new Date(time).toISOString())]);
}

export function timeline(leakage, alarms, { width, onpick }) {
  const points = leakage.map(({ time, flow_lps }) => [wallClock(time), flow_lps]);
  const [start, end] = [points[0][0], Math.max(points.at(-1)[0], points[0][0] + HOUR_MS)];
  const most = Math.max(...points.map(([, lps]) => lps), 0.1);
  const power = 10 ** Math.floor(Math.log10(most / 4));
  const step = power * [1, 2, 5, 10].find((factor) => most / (power * factor) <= 4);
  const top = Math.ceil(most / step) * step;
  const x = (time) => LEFT + ((time - start) / (end - start)) * (width - LEFT - RIGHT);
  const y = (lps) => HEIGHT - BOTTOM - (lps / top) * (HEIGHT - TOP - BOTTOM);
  const line = points.map(([time, lps]) => `${x(time).toFixed(1)},${y(lps).toFixed(1)}`).join(" ");

  let free = -Infinity;
  function marker(alarm) {
    const at = Math.min(x(wallClock(alarm.raised_at)), width - RIGHT);
    const centre = Math.min(Math.max(at, free), width - MARKER - 1); // neighbours step aside
    free = centre + 2 * MARKER + 1;
    const label = `Alarm ${alarm.id}: pipe ${alarm.latest.pipe}, ${flow(alarm.latest.flow_lps)} L/s`;
    const over = alarm.closed_at || ["dismissed", "withdrawn"].includes(alarm.status) || !alarm.followed;
    const onkeydown = (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), onpick(alarm));
    return [
      svg("path", { class: "stem", d: `M${centre},${2 * MARKER + 2}L${at},${TOP - 8}V${y(0)}` }),
      svg(
        "g",
        { class: `alarm ${over ? "over" : ""}`, role: "button", tabindex: 0, "aria-label": label, onclick: () => onpick(alarm), onkeydown },
        svg("title", {}, label),
        svg("circle", { cx: centre, cy: MARKER + 2, r: MARKER }),
        svg("text", { x: centre, y: MARKER + 6 }, String(alarm.id)),
      ),
    ];
  }

  return svg(
    "svg",
    { class: "monitor-timeline", viewBox: `0 0 ${width} ${HEIGHT}`, role: "group", "aria-label": "Estimated leakage over time" },
    ticks(0, top + step / 2, step).map((lps) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y(lps), y2: y(lps) }),
      svg("text", { class: "amount", x: LEFT - 8, y: y(lps) + 4 }, String(Number(lps.toPrecision(3)))),
    ]),
    svg("text", { class: "amount", x: LEFT - 8, y: TOP - 16 }, "L/s"),
    timeTicks(start, end, width / 130)
      .filter(([time]) => x(time) < width - 36)
      .map(([time, text]) => svg("text", { x: x(time), y: HEIGHT - 6 }, text)),
    svg("polygon", { points: `${x(start)},${y(0)} ${line} ${x(points.at(-1)[0])},${y(0)}` }),
    svg("polyline", { points: line }),
    alarms.filter((alarm) => wallClock(alarm.raised_at) >= start).map(marker),
  );
}

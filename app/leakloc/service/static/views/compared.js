// Sensors' readings against what was expected of them.
import { api, districtPath } from "../kit/api.js";
import { chart, wallClock } from "../kit/chart.js";
import { onTheirClock } from "../kit/forms.js";

export const DAY_MS = 86_400_000;
export const MOST_AT_ONCE = 100; // sensors

/** By sensor, the furthest from what was expected first. `from` and `to` are as `wallClock` gives them. */
export async function comparedReadings(district, sensors, { from, to, tag }) {
  const written = (time) => onTheirClock(new Date(time).toISOString().slice(0, 19), district.latest_reading);
  const query = new URLSearchParams({ from: written(from), to: written(to), ...(tag && { tag }) });
  const byTag = new Map(sensors.filter((sensor) => !tag || sensor.tag === tag).map((sensor) => [sensor.tag, { ...sensor, rows: [] }]));
  for (const row of (await api(districtPath(district.name, `/readings?${query}`))).readings) byTag.get(row.tag)?.rows.push({ ...row, x: wallClock(row.time) });
  return [...byTag.values()].map((sensor) => ({ ...sensor, departure: departureOf(sensor.rows) })).sort((a, b) => (b.kind === "flow") - (a.kind === "flow") || b.departure - a.departure);
}

/** The root mean square. A sensor without readings is as far off as can be. */
function departureOf(rows) {
  const misses = rows.filter(({ expected }) => expected != null).map(({ measured, expected }) => (measured - expected) ** 2);
  return rows.length ? Math.sqrt(misses.reduce((sum, square) => sum + square, 0) / (misses.length || 1)) : Number.MAX_VALUE;
}

/** A gap in the readings stays a gap in the lines. With `asDifference`, it shows measured less expected. */
export function sensorChart({ tag, kind, rows }, { marks = [], asDifference = false } = {}) {
  const steps = rows.slice(1).map(({ x }, index) => x - rows[index].x);
  const usual = steps.toSorted((a, b) => a - b)[steps.length >> 1];
  const points = rows.flatMap((row, index) => (steps[index - 1] > 3 * usual ? [{ x: row.x }, row] : row));
  const line = (name, valueOf) => ({ name, x: points.map(({ x }) => x), y: points.map((point) => valueOf(point) ?? null) });
  const series = asDifference
    ? [line("Measured less expected", ({ measured, expected }) => (expected == null ? null : measured - expected))]
    : [line("Measured", ({ measured }) => measured), line("Expected", ({ expected }) => expected)];
  return chart({ title: tag, y_label: kind === "flow" ? "L/s" : "m", series, marks, times: true, from_zero: asDifference, height: 160 });
}

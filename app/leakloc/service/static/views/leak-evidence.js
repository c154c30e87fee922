// What a leak rests on: its alarm or result, the night flow, and the sensors that moved most when it began.
import { api, districtPath } from "../kit/api.js";
import { wallClock } from "../kit/chart.js";
import { el, minute } from "../kit/dom.js";
import { ranking } from "../search/answer.js";
import { fitView } from "../search/fit.js";
import { comparedReadings, DAY_MS, MOST_AT_ONCE, sensorChart } from "./compared.js";
import { nightChart } from "./district.js";

const [DAYS_AROUND, SHOWN_SENSORS] = [3, 3];

async function sensorsAtItsStart(district, startedAt) {
  const [{ sensors }, start] = [await api(districtPath(district.name, "/setup")), wallClock(startedAt)];
  if (sensors.length > MOST_AT_ONCE) return null;
  const compared = await comparedReadings(district, sensors, { from: start - DAYS_AROUND * DAY_MS, to: start + DAYS_AROUND * DAY_MS });
  const read = compared.filter(({ rows }) => rows.some(({ expected }) => expected != null));
  const telling = [...read.filter(({ kind }) => kind === "flow").slice(0, 1), ...read.filter(({ kind }) => kind !== "flow")];
  return telling.slice(0, SHOWN_SENSORS).map((sensor) => sensorChart(sensor, { marks: [{ x: start, label: "Start" }], asDifference: true }));
}

export async function evidenceOf(page, path, district, leak, search, map) {
  const [{ evidence }, { nights }] = await Promise.all([api(`${path}/evidence`), api(districtPath(page.name, "/nights"))]);
  const start = leak.started_at && ` It began at about ${minute(leak.started_at)}.`;
  return el(
    "div",
    { class: "stack" },
    evidence && el("p", {}, evidence.summary, leak.alarm != null && start),
    evidence?.rests_on && el("p", { class: "muted" }, evidence.rests_on.summary),
    leak.result != null && el("a", { href: page.address("locate", { result: leak.result }) }, `Result ${leak.result}`),
    search?.state === "leak" && !search.found && search.candidates.length > 0 && el("details", {}, el("summary", {}, "The likeliest pipes"), ranking(search, map)),
    evidence?.sensors?.length > 0 && fitView(evidence),
    nightChart(district, nights, [[leak.started_at, "Start"], [leak.closed_at, "End"]]),
    leak.started_at && district.latest_reading && (await sensorsAtItsStart(district, leak.started_at)),
  );
}

// One district: its map and its leaks, and its night flow.
import { api, districtPath, modelPath } from "../kit/api.js";
import { chart, wallClock } from "../kit/chart.js";
import { badge, card, el, empty, figure, fill, flow, grouped, minute, percent, table, warnings } from "../kit/dom.js";
import { follow, isOpen } from "../kit/jobs.js";
import { NetworkMap } from "../map/map.js";
import { scoreLine } from "../search/summary.js";
import { feedsCard } from "./feeds.js";

const [REFRESH_S, DAY_MS] = [15, 86_400_000];

export const isRunning = ({ status }) => ["new", "assigned", "found"].includes(status);

/** Readings that show an end do not show a repair. */
export const statusOf = (leak) => (leak.status === "repaired" && !leak.repaired_at && !leak.found_in ? "stopped" : leak.status);

export function sourceOf({ source, pipe, simulated }) {
  const by = { survey: "the survey", locate: "a snapshot", monitor: pipe ? "the monitor" : "night flow" }[source];
  return `From ${by}${simulated ? ", simulated" : ""}`;
}

/** `marks` are pairs of a time and its label. */
export function nightChart(district, nights, marks) {
  if (nights.length < 2) return null;
  const flows = new Map(nights.map(({ date, night_flow_lps }) => [wallClock(date), night_flow_lps]));
  const [first, last] = [nights[0], nights.at(-1)].map(({ date }) => wallClock(date));
  const x = Array.from({ length: Math.min((last - first) / DAY_MS + 1, 366) }, (_, back) => last - back * DAY_MS).reverse();
  const best = district.best_night_flow_lps != null && { name: "Best week", x: [x[0], last], y: Array(2).fill(district.best_night_flow_lps) };
  const series = [{ x, y: x.map((time) => flows.get(time) ?? null) }, best].filter(Boolean);
  return chart({ title: "Minimum night flow", y_label: "L/s", series, times: true, height: 200, marks: marks.filter(([time]) => time).map(([time, label]) => ({ x: wallClock(time), label })) });
}

function whereCell({ found_in, pipe, street, search_area }) {
  if (!pipe) return "No place is known";
  const place = street ? `${street} (${pipe})` : `pipe ${pipe}`;
  return found_in ? `On ${place}` : [`Near ${place}`, search_area && el("small", {}, `${grouped(search_area.length_m)} m to search`)];
}

function leakTable(page, leaks) {
  const columns = [
    ["Leak", (leak) => [el("a", { href: page.address("leak", { leak: leak.id }) }, `Leak ${leak.id}`), el("small", {}, sourceOf(leak), leak.leak_probability != null && `, ${percent(leak.leak_probability)} sure`)], "name"],
    ["Status", (leak) => [badge(statusOf(leak)), el("small", {}, [leak.assignee, leak.job].filter(Boolean).join(", "))]],
    ["Where", whereCell],
    ["Raised", ({ raised_at }) => minute(raised_at)],
    ["L/s", ({ flow_lps, saved_lps }) => [flow(flow_lps), saved_lps != null && el("small", {}, `${flow(saved_lps)} saved`)], "num"],
  ];
  return el("div", { class: "stacks" }, table(columns, leaks.toReversed()));
}

function figures(district) {
  const { night_flow_lps, best_night_flow_lps: best, excess_m3_day, cost_per_day, leakage_lps, latest_reading } = district;
  return el(
    "dl",
    { class: "figures" },
    night_flow_lps != null && figure("Night flow", `${flow(night_flow_lps)} L/s`, best != null && `best week ${flow(best)}`),
    excess_m3_day != null && figure("Excess a day", `${grouped(excess_m3_day)} m³`, cost_per_day != null && `costs ${grouped(cost_per_day)}`),
    leakage_lps != null && figure("All leakage", `${flow(leakage_lps)} L/s`),
    figure("Sensors reporting", `${district.sensors_reporting} of ${district.sensors}`, latest_reading && `latest ${minute(latest_reading)}`),
  );
}

function showLeaksOnMap(page, map, leaks) {
  const placed = leaks.filter((leak) => map.network?.pipes.has(leak.pipe));
  map.setResult(placed.length ? { search_area: { pipes: placed.flatMap((leak) => (leak.found_in ? [leak.found_in] : (leak.search_area?.pipes ?? []))) } } : null);
  map.setPins(placed.map((leak) => ({ text: leak.id, point: map.network.place(leak.pipe, leak.found_m), href: page.address("leak", { leak: leak.id }), name: `Leak ${leak.id} on the map` })));
}

export async function showDistrict(page) {
  const [map, top, leaks, night, work, feeds] = [new NetworkMap(), el("div"), el("div"), el("div"), el("div"), el("div")];
  const node = el("div", { class: "page" }, top, work, el("div", { class: "overview" }, map.frame, leaks), night, feeds);
  let [loaded, version, followed] = [null, undefined, null];

  async function load() {
    const [district, { nights }, model, { jobs }] = await Promise.all([page.district(), api(districtPath(page.name, "/nights")), page.model(), api("/v1/jobs?limit=600")]);
    const job = jobs.findLast((each) => each.model === page.name && isOpen(each));
    if (job && followed !== (followed = job.id)) follow(page, work, job, "Learning from its files").then((ended) => ended && (ended.error || fill(work), load())).catch(() => {});
    fill(feeds, feedsCard(district, feeds.querySelector("details")?.open, load));
    if (loaded === (loaded = JSON.stringify([{ ...district, feeds: null }, model?.version, model?.crs]))) return;
    const [open, over] = [district.leaks.filter(isRunning), district.leaks.filter((leak) => !isRunning(leak))];
    const basis = !open.length && district.latest_reading && (await api(modelPath(page.name, "/monitor")).catch(() => null))?.rests_on?.summary;
    const none = district.latest_reading ? empty("No open leak", model && basis) : empty("No readings yet", el("a", { class: "writes", href: page.address("readings") }, "Add readings"));
    fill(top, el("div", { class: "card stack" }, el("h1", {}, district.name), figures(district), warnings(district.warnings)));
    const earlier = over.length > 0 && el("details", { open: leaks.querySelector("details")?.open }, el("summary", {}, `Closed leaks (${over.length})`), leakTable(page, over));
    fill(leaks, card("Leaks", open.length ? leakTable(page, open) : none, earlier, model && (await scoreLine(page.name))));
    const starts = district.leaks.filter((leak) => leak.source !== "survey" && leak.status !== "withdrawn").map((leak) => [leak.started_at ?? leak.raised_at, `Leak ${leak.id}`]);
    fill(night, nights.length > 1 && el("div", { class: "card" }, nightChart(district, nights, starts)));
    map.frame.hidden = !model;
    if (version !== (version = model?.version)) await map.load(model && page.name);
    showLeaksOnMap(page, map, open);
  }

  await load();
  page.every(REFRESH_S, load);
  return node;
}

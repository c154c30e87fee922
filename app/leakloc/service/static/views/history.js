// Past results of Locate.
import { api, download, modelPath } from "../kit/api.js";
import { badge, clockTime, count, el, empty, fill, flow, grouped, localTime, notice, percent, stateOf, table, turns } from "../kit/dom.js";
import { action, select } from "../kit/forms.js";

const VERDICTS = [["", "All verdicts"], ["leak", "Leak"], ["unexplained", "Unexplained"], ["no_leak", "No leak, or cannot tell"]];

/** Each probability stands beside what it is of: a leak's under the verdict, and a pipe's under the pipe. */
function columnsFor(page) {
  const ifLeak = (cell) => (entry) => (entry.verdict === "leak" ? cell(entry) : "–");
  // Beside "Cannot tell", a small chance would read as an all-clear.
  const hasChance = (entry) => entry.conclusive || (entry.verdict === "no_leak" && entry.leak_probability > 0.1);
  const verdict = (entry) => [
    badge(stateOf(entry)),
    entry.found ? el("small", {}, `on ${entry.found}`) : hasChance(entry) && el("small", {}, `Chance of a leak ${percent(entry.leak_probability)}`),
  ];
  return [
    ["Search area", ifLeak((entry) => el("strong", {}, `${count(entry.area_pipes, "pipe")}, ${grouped(entry.area_length_m)} m`))],
    ["Verdict", verdict],
    ["Likeliest pipe", ifLeak((entry) => [entry.pipe, el("small", {}, `${percent(entry.pipe_probability)} on this pipe`)])],
    ["Flow, L/s", (entry) => flow(entry.flow_lps), "num"],
    ["Readings", (entry) => [entry.source === "request" ? "API" : entry.source, el("small", {}, clockTime(entry.time))], "source"],
    ["Received", (entry) => localTime(entry.received_at)],
    ["", ({ id }) => el("a", { class: "button quiet", href: page.address("locate", { result: id }) }, "Show"), "num"],
  ];
}

export async function showHistory(page) {
  const [list, retention, turn] = [el("div", { class: "stack stacks" }), el("p", { class: "muted" }), turns()];
  const verdict = select({ "aria-label": "Show verdicts", onchange: () => load().catch((error) => fill(list, notice(error.message, "error"))) }, VERDICTS);
  const query = (extra) => new URLSearchParams({ ...(verdict.value && { verdict: verdict.value }), ...extra });

  async function load(earlier = [], before = null) {
    const isLatest = turn();
    const found = await api(modelPath(page.name, `/history?${query(before && { before })}`));
    const [entries, { days, results }] = [[...earlier, ...found.entries], found.retention];
    if (!isLatest()) return;
    retention.textContent = `Kept for ${days} days, up to ${grouped(results)} results. Received times are in your time zone.`;
    const more = found.next !== null && action("Show older", () => load(entries, found.next), { reads: true });
    fill(list, entries.length ? table(columnsFor(page), entries) : empty("No results", "Answers given here or through the API are listed here."), more);
  }

  await load();
  const save = action("Export CSV", () => download(modelPath(page.name, `/history.csv?${query()}`), `${page.name}-history.csv`), { reads: true });
  const heading = el("div", { class: "heading" }, el("div", {}, el("h1", {}, "Past results"), retention), el("div", { class: "row" }, verdict, save));
  return el("div", { class: "page" }, el("div", { class: "card" }, heading, list));
}

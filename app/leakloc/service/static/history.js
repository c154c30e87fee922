// The History view.
import { api, modelPath, request } from "./api.js";
import { scoreLine } from "./crew.js";
import { areaSize, badge, byId, clockTime, el, empty, flow, grouped, localTime, notice, percent, saveFile, stateOf, table, turns, waiting } from "./dom.js";

/** Each probability stands beside what it is of: a leak's under the verdict, and a pipe's under the pipe. */
function columnsFor(page) {
  const ifLeak = (cell) => (entry) => (entry.verdict === "leak" ? cell(entry) : "–");
  // Beside "Cannot tell", a small chance would read as an all-clear.
  const hasChance = (entry) => entry.conclusive || (entry.verdict === "no_leak" && entry.leak_probability > 0.1);
  const verdict = (entry) => [
    badge(entry.found ? "found" : stateOf(entry)),
    entry.found ? el("small", {}, `on ${entry.found}`) : hasChance(entry) && el("small", {}, `Chance of a leak ${percent(entry.leak_probability)}`),
  ];
  return [
    ["Search area", ifLeak((entry) => el("strong", {}, areaSize(entry.area_pipes, entry.area_length_m)))],
    ["Verdict", verdict],
    ["Likeliest pipe", ifLeak((entry) => [entry.pipe, el("small", {}, `${percent(entry.pipe_probability)} on this pipe`)])],
    ["Flow, L/s", (entry) => flow(entry.flow_lps), "num"],
    ["Readings", (entry) => [entry.source === "request" ? "API" : entry.source, el("small", {}, clockTime(entry.time))], "source"],
    ["Received", (entry) => localTime(entry.received_at)],
    [el("span", { class: "unseen" }, "Action"), ({ id }) => el("button", { class: "button quiet", onclick: () => page.go("locate", { result: id }) }, "Show"), "num"],
  ];
}

export function mountHistory(root, page) {
  const [list, verdict, more] = ["history", "history-verdict", "history-more"].map(byId);
  const turn = turns();
  let model = null;
  let entries = [];

  const fail = (error) => list.replaceChildren(notice(error.message, "error"));
  const query = (extra) => new URLSearchParams({ ...(verdict.value && { verdict: verdict.value }), ...extra });
  const columns = columnsFor(page);

  async function load(before) {
    if (!model) return;
    const isLatest = turn();
    const found = await api(modelPath(model.name, `/history?${query(before && { before })}`));
    if (!isLatest()) return;
    entries = [...(before ? entries : []), ...found.entries];
    const { days, results } = found.retention;
    byId("retention").textContent = `Kept for ${days} days, up to ${grouped(results)} results a model. Received times are in your time zone.`;
    list.replaceChildren(entries.length ? table(columns, entries) : empty("No results", "Answers given here or through the API are listed here."));
    more.hidden = found.next === null;
    more.onclick = () => load(found.next).catch(fail);
  }

  verdict.onchange = byId("history-refresh").onclick = () => load().catch(fail);
  byId("history-export").onclick = () =>
    model &&
    request(modelPath(model.name, `/history.csv?${query()}`))
      .then(async (response) => saveFile(await response.blob(), `${model.name}-history.csv`))
      .catch(fail);

  return {
    open(chosen) {
      model = chosen;
      more.hidden = true;
      byId("history-score").replaceChildren(model ? scoreLine(model.name) : "");
      list.replaceChildren(model ? waiting("Loading…") : empty("No model chosen"));
      load().catch(fail);
    },
  };
}

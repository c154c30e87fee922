// The History view.
import { api, modelPath, request } from "./api.js";
import { badge, byId, clockTime, el, empty, flow, grouped, localTime, notice, number, percent, saveFile, table, turns, waiting } from "./dom.js";

export function mountHistory({ showOnMap }) {
  const [list, verdict, more] = ["history", "history-verdict", "history-more"].map(byId);
  const turn = turns();
  let model = null;
  let entries = [];

  const fail = (error) => list.replaceChildren(notice(error.message, "error"));
  const query = (extra) => new URLSearchParams({ ...(verdict.value && { verdict: verdict.value }), ...extra });
  const show = (entry) =>
    api(modelPath(model.name, `/history/${entry.id}`)).then((result) => showOnMap(result, `Received ${localTime(entry.received_at)}`), fail);

  const columns = [
    ["Received", (entry) => localTime(entry.received_at)],
    ["Time of readings", (entry) => clockTime(entry.time) || "–"],
    ["Source", (entry) => (entry.source === "request" ? "API" : entry.source)],
    ["Verdict", (entry) => badge(entry.verdict)],
    ["Pipe", (entry) => entry.pipe ?? "–"],
    ["Position, m", (entry) => number(entry.position_m), "num"],
    ["Flow, L/s", (entry) => flow(entry.flow_lps), "num"],
    ["Leak probability", (entry) => percent(entry.leak_probability), "num"],
    [el("span", { class: "unseen" }, "Action"), (entry) => el("button", { class: "button quiet", onclick: () => show(entry) }, "Show"), "num"],
  ];

  async function load(before) {
    if (!model) return;
    const isLatest = turn();
    const page = await api(modelPath(model.name, `/history?${query(before && { before })}`));
    if (!isLatest()) return;
    entries = [...(before ? entries : []), ...page.entries];
    const { days, results } = page.retention;
    byId("retention").textContent = `Kept for ${days} days, up to ${grouped(results)} results a model. Received times are in your time zone.`;
    list.replaceChildren(entries.length ? table(columns, entries) : empty("No results", "Answers given here or through the API are listed here."));
    more.hidden = page.next === null;
    more.onclick = () => load(page.next).catch(fail);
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
      list.replaceChildren(model ? waiting("Loading…") : empty("No model chosen"));
      load().catch(fail);
    },
  };
}

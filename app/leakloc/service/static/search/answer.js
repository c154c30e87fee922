// One result of Locate in words, figures and tables.
import { api, findingPath } from "../kit/api.js";
import { badge, clockTime, count, el, figure, flow, notice, number, percent, section, stateOf, table, warnings } from "../kit/dom.js";
import { action } from "../kit/forms.js";
import { probabilityColour } from "../map/drawing.js";
import { probabilitiesOf } from "../map/network.js";
import { fitView } from "./fit.js";
import { sectionList } from "./sections.js";
import { directions, exportButtons, headline } from "./summary.js";

const [RANKED, MOST_RANKED] = [5, 20];

/** A result, brought up to date by its `search`, which has the crew's reports and more pipes' probabilities. */
export function asItStands(result, search) {
  if (!search) return result;
  const now = { ...result, ...search };
  if (result.verdict !== "leak" && !search.found) return { ...now, pipe: null };
  const moved = (search.pipe !== result.pipe || search.found) && { position_interval_m: null, flow_interval_lps: null, elm: null };
  return { ...now, summary: search.reports.length || moved ? `As first located: ${result.summary}` : result.summary, ...moved };
}

function leakFigures(result, pipe) {
  const interval = (ends, spell) => ends && `90 %: ${ends.map((end) => spell(end)).join(" to ")}`;
  const share = probabilitiesOf(result).get(result.pipe);
  return el(
    "dl",
    { class: "figures" },
    result.position_m != null && figure(`From ${pipe?.start ?? "its start"}`, `${number(result.position_m)} m`, interval(result.position_interval_m, number)),
    result.flow_lps != null && figure("Leak flow", `${flow(result.flow_lps)} L/s`, interval(result.flow_interval_lps, flow)),
    share != null && figure(`On ${result.pipe}`, percent(share), `Any leak: ${percent(result.leak_probability)}`),
  );
}

function absenceFigures({ leak_probability, detectable_lps }) {
  if (detectable_lps == null) return null; // the readings say nothing, so neither does the probability
  const smallest = figure("Smallest leak that would show", `${flow(detectable_lps)} L/s`, "in most pipes");
  return el("dl", { class: "figures" }, figure("Chance of a leak", percent(leak_probability)), smallest);
}

function shareBar(probability) {
  const bar = el("i", { style: `width: ${100 * probability}%; background: ${probabilityColour(probability)}` });
  return el("div", { class: "share" }, el("span", {}, bar), el("span", {}, percent(probability)));
}

export function ranking({ candidates }, map) {
  const columns = [
    ["Pipe", ({ pipe }) => el("button", { class: "pipe-link", title: "Show on the map", onclick: () => map.showPipes([pipe]) }, pipe)],
    ["Probability", ({ probability }) => shareBar(probability)],
    candidates[0]?.position_m != null && ["Position", ({ position_m }) => (position_m == null ? "–" : `${number(position_m)} m`), "num"],
    candidates[0]?.flow_lps != null && ["Flow", ({ flow_lps }) => (flow_lps == null ? "–" : `${flow(flow_lps)} L/s`), "num"],
  ];
  const rest = candidates.slice(RANKED, MOST_RANKED).filter(({ probability }) => probability >= 0.005);
  return [table(columns, candidates.slice(0, RANKED)), rest.length > 0 && el("details", {}, el("summary", {}, count(rest.length, "more pipe")), table(columns, rest))];
}

/** Two methods that disagree are a reason to listen along the whole pipe. */
function crossCheck({ elm, likelihood }) {
  const rows = [["ELM", elm], ["Likelihood, as a check", likelihood]].filter(([, estimate]) => estimate);
  const columns = [
    ["Method", ([name]) => name],
    ["Position", ([, { position_m }]) => `${number(position_m)} m`, "num"],
    ["Flow", ([, { flow_lps }]) => `${flow(flow_lps)} L/s`, "num"],
  ];
  return section("On the likeliest pipe", null, table(columns, rows));
}

function searchArea(result, search, { page, map, params }) {
  const path = findingPath(page.name, params);
  const openRecord = async () => page.go("leak", { leak: (await api(`${path}/leak`, { method: "PUT" })).id });
  const record = search.leak
    ? el("a", { class: "button primary", href: page.address("leak", { leak: search.leak }) }, "Open the leak")
    : result.verdict === "leak" && action("Open the leak", openRecord, { kind: "primary" });
  const content = [
    !search.found && sectionList(search, map),
    el("div", { class: "row" }, record, el("a", { class: "button", href: page.address("order", params) }, "Work order"), directions(search), exportButtons(path, search)),
  ];
  if (["leak", "found"].includes(stateOf(search))) return section("Search", null, content);
  return section("No search is advised", null, el("details", {}, el("summary", {}, "The likeliest area, all the same"), notice(search.caution, "warning"), content));
}

/** `result` is from `asItStands`. In `context`, `notes` are the page's own remarks. */
export function answerView(result, search, context) {
  const { origin, notes, map } = context;
  const state = stateOf(result);
  const misfit = result.rmse?.fit_m;
  return [
    el(
      "section",
      { class: `verdict ${state}` },
      el("div", { class: "heading" }, badge(state), el("span", { class: "origin" }, [origin, clockTime(result.time)].filter(Boolean).join(" · "))),
      el("h2", {}, headline(result)),
      el("p", { class: "summary" }, result.summary.replace(/(\d) (%|m\b|L\/s)/g, "$1\u00a0$2")),
      state === "leak" && leakFigures(result, map.network?.pipes.get(result.pipe)),
      result.verdict === "no_leak" && absenceFigures(result),
      warnings(result.warnings),
      notes.map((text) => notice(text)),
    ),
    search && searchArea(result, search, context),
    // Without a leak, the candidates are a guess that nobody should dig on.
    state === "leak" && section("Most likely pipes", null, ranking(result, map)),
    state === "leak" && result.elm && crossCheck(result),
    result.sensors?.length > 0 && section("Measured against fitted", misfit != null && el("small", {}, `RMSE ${Number(misfit.toPrecision(2))} m`), fitView(result)),
  ];
}

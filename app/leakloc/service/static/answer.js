// One result in words, figures and tables.
import { api, modelPath, request } from "./api.js";
import { crewSection } from "./crew.js";
import { areaSize, badge, clockTime, count, el, flow, listed, notice, number, percent, saveFile, section, stateOf, table } from "./dom.js";
import { probabilityColour } from "./drawing.js";
import { fitView } from "./fit.js";
import { probabilitiesOf } from "./network.js";

const [RANKED, MOST_RANKED] = [5, 20];
const LISTED_PIPES = 12;
const HEADLINES = {
  no_leak: "No leak found",
  unsettled: "A leak is not ruled out",
  unexplained: "The readings are unexplained",
  stopped: "This leak has stopped",
  withdrawn: "This alarm is withdrawn",
  dismissed: "This alarm was dismissed",
};

/** The library's messages name the command's flags. */
export const forThePage = (text) => (/--(window|reference|day-first|columns)/.test(text) ? `${text} On this page, see Options.` : text);

const action = (text, onclick) => el("button", { class: "button quiet", onclick }, text);

const figure = (name, value, detail) => el("div", {}, el("dt", { title: name }, name), el("dd", {}, value, detail && el("small", {}, detail)));

/** A result or an alarm, brought up to date by its `search`, which has the crew's reports and more pipes' probabilities. */
export function asItStands(result, search) {
  if (!search) return result;
  const { pipe, position_m, flow_lps, leak_probability, search_area, searched, warnings } = search;
  const stated = new Map(result.candidates?.map((candidate) => [candidate.pipe, candidate]));
  // Nothing is coloured as a leak that has stopped, been found, or was never shown.
  const candidates = (search.state === "leak" && !search.found ? search.candidates : []).map((candidate) => ({ ...stated.get(candidate.pipe), ...candidate }));
  const now = { ...result, state: search.found ? "found" : search.state, leak_probability, search_area, searched, warnings, candidates };
  if (result.verdict !== "leak" && !search.found) return now;
  const moved = (pipe !== result.pipe || search.found) && { position_interval_m: null, flow_interval_lps: null, elm: null };
  const summary = search.reports.length ? `Before the crew's reports: ${result.summary}` : result.summary;
  return { ...now, pipe, position_m, flow_lps, summary, ...moved };
}

/** A pipe that is more likely wrong than right must not be announced as the place. */
export function headline(result) {
  const state = stateOf(result);
  if (state === "found") return `Found on pipe ${result.pipe}`;
  if (state !== "leak") return HEADLINES[state];
  const share = probabilitiesOf(result).get(result.pipe);
  const pipes = result.search_area?.pipes.length;
  if (share >= 0.9) return `Leak on pipe ${result.pipe}`;
  if (share >= 0.5 || !(pipes > 1)) return `Leak, probably on pipe ${result.pipe}`;
  return `Leak in an area of ${count(pipes, "pipe")}`;
}

function leakFigures(result, pipe) {
  const interval = (ends, spell) => ends && `90 %: ${ends.map((end) => spell(end)).join(" to ")}`;
  const share = probabilitiesOf(result).get(result.pipe);
  return el(
    "dl",
    { class: "figures" },
    result.position_m != null &&
      figure(`From ${pipe?.start ?? "its start"}`, `${number(result.position_m)} m`, interval(result.position_interval_m, number)),
    result.flow_lps != null && figure("Leak flow", `${flow(result.flow_lps)} L/s`, interval(result.flow_interval_lps, flow)),
    share != null &&
      figure(`On ${result.pipe}`, percent(share), result.leak_probability != null && `Any leak: ${percent(result.leak_probability)}`),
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

function ranking(result, showPipe) {
  const link = ({ pipe }) => el("button", { class: "pipe-link", title: "Show on the map", onclick: () => showPipe(pipe) }, pipe);
  const columns = [
    ["Pipe", link],
    ["Probability", ({ probability }) => shareBar(probability)],
    ["Position", ({ position_m }) => (position_m == null ? "–" : `${number(position_m)} m`), "num"],
    ["Flow", ({ flow_lps }) => (flow_lps == null ? "–" : `${flow(flow_lps)} L/s`), "num"],
  ];
  const rest = result.candidates.slice(RANKED, MOST_RANKED).filter(({ probability }) => probability >= 0.005);
  return [
    table(columns, result.candidates.slice(0, RANKED)),
    rest.length > 0 && el("details", {}, el("summary", {}, count(rest.length, "more pipe")), table(columns, rest)),
  ];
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

/** The clipboard is closed to pages that come over plain HTTP. */
async function copyAddress({ target }) {
  try {
    await navigator.clipboard.writeText(location.href);
    target.textContent = "Link copied";
  } catch {
    prompt("Copy this address:", location.href);
  }
}

function searchArea(result, { search, path, model, orderAddress, placementAddress }) {
  const { pipes, length_m } = result.search_area;
  const problem = el("div");
  // Without a coordinate system a GeoJSON file lies over no other layer, so it holds the area alone.
  const save = (format) =>
    request(`${path}/gis?format=${format}&whole=${format === "gpkg" || Boolean(model.crs)}`).then(
      async (response) => saveFile(await response.blob(), `search-area.${format}`),
      (error) => problem.replaceChildren(notice(error.message, "error")),
    );
  const place = search?.navigation && ["leak", "found"].includes(stateOf(result));
  const content = [
    el("p", {}, el("strong", {}, `${areaSize(pipes.length, length_m)}: `), listed(pipes, LISTED_PIPES)),
    place && el("small", {}, `${result.pipe} is at latitude ${search.latitude.toFixed(5)}, longitude ${search.longitude.toFixed(5)}.`),
    search &&
      el(
        "div",
        { class: "row actions" },
        el("a", { class: "button primary", href: orderAddress }, "Work order"),
        place && el("a", { class: "button", href: search.navigation, target: "_blank", rel: "noreferrer" }, "Directions"),
        stateOf(result) === "leak" && pipes.length > 1 && el("a", { class: "button", href: placementAddress }, "Narrow it with loggers"),
        el("span", {}, action("Export GeoJSON", () => save("geojson")), action("GeoPackage", () => save("gpkg"))),
        problem,
      ),
  ];
  const link = search && action("Copy link", copyAddress);
  if (["leak", "found"].includes(stateOf(result))) return section("Search area", link, content);
  return search && section("No search is advised", link, el("details", {}, el("summary", {}, "The likeliest area, all the same"), notice(search.caution, "warning"), content));
}

/** `result` is from `asItStands`. In `context`, `notes` are the page's own remarks, and `search` may be missing. */
export function answerView(result, context) {
  const { origin, notes, network, search, showPipe, pinpoint } = context;
  const state = stateOf(result);
  const isLeak = state === "leak";
  const pipe = network?.pipes.get(result.pipe);
  const misfit = result.rmse?.fit_m;
  return [
    el(
      "section",
      { class: `verdict ${state}` },
      el("div", { class: "heading" }, badge(state), el("span", { class: "origin" }, [origin, clockTime(result.time)].filter(Boolean).join(" · "))),
      el("h2", {}, headline(result)),
      result.summary && el("p", { class: "summary" }, result.summary.replace(/(\d) (%|m\b|L\/s)/g, "$1\u00a0$2")),
      isLeak && leakFigures(result, pipe),
      result.verdict === "no_leak" && absenceFigures(result),
      (result.warnings ?? []).map((text) => notice(forThePage(text), "warning")),
      notes.map((text) => notice(text)),
    ),
    searchArea(result, context),
    // Without a leak, the candidates are a guess that nobody should dig on.
    isLeak && result.candidates?.length > 0 && section("Most likely pipes", pipe && action(`Pinpoint on ${pipe.id}`, () => pinpoint(pipe)), ranking(result, showPipe)),
    search && (result.verdict === "leak" || search.reports.length > 0) && crewSection(search, context),
    isLeak && result.elm && crossCheck(result),
    result.sensors?.length > 0 &&
      section("Measured against fitted", misfit != null && el("small", {}, `RMSE ${Number(misfit.toPrecision(2))} m`), fitView(result)),
  ].filter(Boolean);
}

function sensorList(model) {
  const holder = el("div", {});
  const columns = [["Tag", ({ tag }) => tag], ["Measures", ({ kind, element }) => `${kind} at ${element}`], ["Unit", ({ unit }) => unit]];
  const ontoggle = () =>
    api(modelPath(model.name)).then(
      ({ sensors }) => holder.replaceChildren(table(columns, sensors)),
      (error) => holder.replaceChildren(notice(error.message, "error")),
    );
  return el("details", { ontoggle }, el("summary", {}, "The sensors, in order"), holder);
}

export function introduction(model) {
  return el(
    "section",
    { class: "introduction" },
    el("h2", {}, "Where is the leak?"),
    el("p", { class: "muted" }, `Give one snapshot from this network's ${count(model.sensor_count, "sensor")}, or a table of them.`),
    el(
      "ol",
      { class: "steps" },
      el("li", {}, el("strong", {}, "Drop an Excel or CSV file"), " here, with a column for each sensor's tag."),
      el("li", {}, el("strong", {}, "Or paste a row"), " from a spreadsheet, in sensor order or under a row of tags."),
      el("li", {}, el("strong", {}, "Or try a sample"), ": a simulated leak, with its true place to compare."),
    ),
    sensorList(model),
  );
}

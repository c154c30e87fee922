// One result in words, figures and tables.
import { api, modelPath } from "./api.js";
import { badge, clockTime, count, el, flow, grouped, notice, number, percent, saveFile, table } from "./dom.js";
import { probabilityColour } from "./drawing.js";
import { fitView } from "./fit.js";
import { probabilitiesOf } from "./network.js";

const RANKED = 5;
const LISTED_PIPES = 40;

const section = (title, action, ...content) =>
  el("section", {}, el("div", { class: "heading" }, el("h3", {}, title), action), content);

/** The library's messages name the command's flags. */
export const forThePage = (text) => (/--(window|reference|day-first)/.test(text) ? `${text} On this page, see Options.` : text);

const action = (text, onclick) => el("button", { class: "button quiet", onclick }, text);

const figure = (name, value, detail) => el("div", {}, el("dt", { title: name }, name), el("dd", {}, value, detail && el("small", {}, detail)));

/** Readings that leave a leak about as likely as none must not look like an all-clear. */
const isUnsettled = (result) => result.verdict === "no_leak" && result.leak_probability > 0.35;

/** A pipe that is more likely wrong than right must not be announced as the place. */
export function headline(result) {
  if (result.verdict === "no_leak") return isUnsettled(result) ? "A leak is not ruled out" : "No leak found";
  if (result.verdict === "unexplained") return "The readings are unexplained";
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

function shareBar(probability) {
  const bar = el("i", { style: `width: ${100 * probability}%; background: ${probabilityColour(probability)}` });
  return el("div", { class: "share" }, el("span", {}, bar), el("span", {}, percent(probability)));
}

function ranking(result, showPipe) {
  const link = ({ pipe }) => el("button", { class: "pipe-link", title: "Show on the map", onclick: () => showPipe(pipe) }, pipe);
  const columns = [
    ["Pipe", link],
    ["Probability", ({ probability }) => shareBar(probability)],
    ["Position", ({ position_m }) => `${number(position_m)} m`, "num"],
    ["Flow", ({ flow_lps }) => `${flow(flow_lps)} L/s`, "num"],
  ];
  const rest = result.candidates.slice(RANKED).filter(({ probability }) => probability >= 0.005);
  return [
    table(columns, result.candidates.slice(0, RANKED)),
    rest.length > 0 && el("details", {}, el("summary", {}, count(rest.length, "more pipe")), table(columns, rest)),
  ];
}

function searchArea(result, network) {
  const { pipes, length_m } = result.search_area;
  const save = () => {
    const text = JSON.stringify(network.searchArea(result));
    saveFile(new Blob([text], { type: "application/geo+json" }), "search-area.geojson");
  };
  const listed = pipes.slice(0, LISTED_PIPES).join(", ") + (pipes.length > LISTED_PIPES ? ", …" : "");
  return section(
    "Search area",
    network && action("Export GeoJSON", save),
    el("p", {}, el("strong", {}, `${count(pipes.length, "pipe")}, ${grouped(length_m)} m: `), listed),
  );
}

/** `result` is one of locate, or an alarm with some of its fields. `notes` are the page's own remarks on it. */
export function answerView(result, { origin, notes, network, showPipe, pinpoint }) {
  const isLeak = result.verdict === "leak";
  const pipe = network?.pipes.get(result.pipe);
  const misfit = result.rmse?.fit_m;
  return [
    el(
      "section",
      { class: `verdict ${isUnsettled(result) ? "unexplained" : result.verdict}` },
      el(
        "div",
        { class: "heading" },
        isUnsettled(result) ? el("span", { class: "badge unexplained" }, "Unsettled") : badge(result.verdict),
        el("span", { class: "origin" }, [origin, clockTime(result.time)].filter(Boolean).join(" · ")),
      ),
      el("h2", {}, result.title ?? headline(result)),
      result.summary && el("p", { class: "summary" }, result.summary.replace(/(\d) (%|m\b|L\/s)/g, "$1\u00a0$2")),
      isLeak && leakFigures(result, pipe),
      (result.warnings ?? []).map((text) => notice(forThePage(text), "warning")),
      notes.map((text) => notice(text)),
    ),
    // Without a leak, the candidates are a guess that nobody should dig on.
    isLeak &&
      result.candidates?.length > 0 &&
      section(
        "Most likely pipes",
        pipe && action(`Pinpoint on ${pipe.id}`, () => pinpoint(pipe)),
        ranking(result, showPipe),
      ),
    isLeak && result.search_area && searchArea(result, network),
    result.sensors?.length > 0 &&
      section(
        "Measured against fitted",
        misfit != null && el("small", {}, `RMSE ${Number(misfit.toPrecision(2))} m`),
        fitView(result),
      ),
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

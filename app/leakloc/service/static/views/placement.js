// Where more loggers should go: in a district, in one search area, or in an uploaded network.
import { api, findingPath, modelPath } from "../kit/api.js";
import { chart } from "../kit/chart.js";
import { count, el, fill, grouped, notice, saveFile, table, warnings } from "../kit/dom.js";
import { checkField, fileField, form, leakSizesField, numberField, submitButton } from "../kit/forms.js";
import { NetworkMap } from "../map/map.js";
import { Network } from "../map/network.js";

const USUAL_COUNT = 3;

/** A search, which has the crew's reports in it, in the form of a result. */
function asResult({ state, pipe, flow_lps, leak_probability, candidates, search_area }) {
  const verdict = state === "unsettled" ? "no_leak" : state;
  return { verdict, conclusive: state !== "unsettled", pipe, flow_lps, leak_probability, candidates, search_area };
}

function forecastChart(curve, presentM) {
  const [unit, metres] = curve[0].search_length_m > 5000 ? ["km", 1000] : ["m", 1];
  const x = curve.map((point) => point.loggers);
  const series = [{ name: "Simulated: one reading, assumed noise", x, y: curve.map((point) => point.search_length_m / metres) }];
  if (presentM != null) series.push({ name: "With the present loggers", x, y: x.map(() => presentM / metres) });
  return chart({ title: "Expected search length", x_label: "New loggers", y_label: unit, series, counts: true, from_zero: true });
}

function planView({ loggers, curve, spare, warnings: texts, sensors_csv, present_search_length_m: presentM }, kept, map) {
  const nodes = new Map(map.network?.nodes.map((node) => [node.id, node]));
  const lengths = new Map(curve.map((point) => [point.loggers, `${grouped(point.search_length_m)} m`]));
  const goTo = (id) => nodes.has(id) && (map.showItem(nodes.get(id)), map.frame.scrollIntoView({ block: "nearest" }));
  const columns = [
    ["Order", ({ order }) => String(order)],
    ["Junction", ({ element, tag }) => [el("button", { class: "pipe-link", title: "Show on the map", onclick: () => goTo(element) }, element), tag !== element && el("small", {}, tag)]],
    ["Search length", ({ order }) => lengths.get(order) ?? "–", "num"],
  ];
  const save = el("button", { class: "button", onclick: () => saveFile(new Blob([sensors_csv], { type: "text/csv" }), "sensors.csv") }, "Save the sensors file");
  const now = presentM == null ? "" : ` With the present sensors it is ${grouped(presentM)} m.`;
  map.setPins(loggers.map(({ element }, index) => ({ text: index + 1, point: nodes.get(element)?.point })));
  return [
    el("h2", {}, `With ${count(loggers.length, kept ? "more logger" : "logger")}${kept ? "" : " in place of the present ones"}, expect to search ${lengths.get(loggers.length)}.${now}`),
    forecastChart(curve, kept ? null : presentM),
    table(columns, loggers.map((logger, index) => ({ ...logger, order: index + 1 }))),
    spare.length > 0 && notice(`To move loggers, take those that this area needs least: ${spare.join(", ")}.`),
    warnings(texts),
    el("div", {}, save, el("small", {}, "Give it to the district under Set-up, once the loggers are in place.")),
  ];
}

export async function showPlacement(page) {
  const [map, answer, path] = [new NetworkMap(), el("section"), page.name && findingPath(page.name, page.params)];
  const [model, search] = await Promise.all([page.name && page.model(), path && api(`${path}/search`)]);
  const free = model ? model.junctions - new Set(model.sensors.filter(({ kind }) => kind === "pressure").map(({ element }) => element)).size : Infinity;
  await map.load(model && page.name, "The network shows here once its sites are chosen.");
  if (search) map.setResult({ ...search, pipe: null });

  async function choose(body) {
    const kept = Boolean(search) || body.has("keep_loggers");
    body.set("keep_loggers", kept);
    if (search) body.set("after", new File([JSON.stringify(asResult(search))], "the search"));
    map.setPins([]);
    fill(answer);
    const placement = await api(model ? modelPath(page.name, "/place") : "/v1/place", { method: "POST", body });
    if (placement.network) map.setNetwork(new Network(placement.network));
    fill(answer, planView(placement, kept, map));
  }

  const purpose = search
    ? [`The sites that best split this search area of ${grouped(search.search_area.length_m)} m. `, el("a", { href: page.address("placement") }, "Plan for the whole network instead")]
    : ["The sites that best tell leaks in different pipes apart. ", model && el("a", { href: page.address("placement", { model: null }) }, "Use another network")];
  const fields = [
    el("div", {}, el("h1", {}, "Place loggers"), el("p", { class: "muted" }, purpose)),
    !model && [fileField("EPANET network (.inp)", "network", { accept: ".inp", required: true }), fileField("Sensors in place", "sensors", {}, "Flow meters included. Leave it empty if there are none.")],
    el("div", { class: "fields" }, numberField("New loggers", "count", { min: 1, max: 200, step: 1, value: Math.min(USUAL_COUNT, free || model.junctions), required: true }), leakSizesField()),
    !search && checkField("Keep the loggers in place", { name: "keep_loggers", checked: free > 0 }, free ? "Flow meters and tanks' levels always stay." : "Every junction has one, so this plan shows how few would do."),
    fileField("Hydrants that can be reached", "candidates", {}, "A list of junctions. Without it, every junction can be."),
    submitButton("Choose sites"),
  ];
  const full = search && !free && [el("h1", {}, "Place loggers"), notice("Every junction has a logger already, so more cannot narrow this area.")];
  return el("div", { class: "beside-map wide" }, map.frame, el("div", { class: "answer" }, el("section", {}, full || form({}, choose, fields)), answer));
}

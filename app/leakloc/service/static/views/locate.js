// Locate: a snapshot of readings goes in, and the answer shows on the map and beside it.
import { api, findingPath, modelPath } from "../kit/api.js";
import { clockTime, count, el, empty, fill, flow, listed, notice, number, table, turns, waiting } from "../kit/dom.js";
import { chooser, takeDrops } from "../kit/files.js";
import { checkField, columnsField, dateOrderField, fileField, filledFields, options, select } from "../kit/forms.js";
import { NetworkMap } from "../map/map.js";
import { answerView, asItStands } from "../search/answer.js";
import { headline, showOnMap } from "../search/summary.js";

const CANDIDATES = 20; // with their positions and flows

/** `onReadings` gets `{ files }` or `{ text }`. The box grows with its rows, so that none is out of sight. */
export function readingsBar(onReadings, sensorCount, lead = null, ...more) {
  const pasted = el("textarea", { rows: 1, wrap: "off", spellcheck: "false", "aria-label": "Pasted readings" });
  const fit = () => Object.assign(pasted, { rows: Math.min(pasted.value.split("\n").length, 8), placeholder: `Paste a row of ${sensorCount()} readings` });
  const node = el(
    "form",
    { class: "toolbar writes", "aria-label": "Readings", oninput: fit },
    lead,
    el("div", { class: "paste" }, pasted, el("button", { class: "button primary" }, "Locate")),
    chooser("Open readings…", { class: "readings-file" }, (files) => onReadings({ files: files.map(({ file }) => file) })),
    more,
  );
  node.onsubmit = (event) => {
    event.preventDefault();
    if (pasted.value.trim()) onReadings({ text: pasted.value });
    else pasted.focus();
  };
  pasted.onkeydown = (event) => {
    if (event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    node.requestSubmit();
  };
  node.setText = (text) => ((pasted.value = text), fit(), text && pasted.select());
  fit();
  return node;
}

function introduction(page, { sensors }) {
  const columns = [["Tag", ({ tag }) => tag], ["Measures", ({ kind, element }) => `${kind} at ${element}`], ["Unit", ({ unit }) => unit]];
  const list = el("details", { ontoggle: () => list.children.length > 1 || list.append(table(columns, sensors)) }, el("summary", {}, "The sensors, in order"));
  return el(
    "section",
    { class: "introduction" },
    el("h2", {}, "Where is the leak?"),
    el("p", { class: "muted writes" }, `Give one snapshot from this network's ${count(sensors.length, "sensor")}, or a table of them.`),
    el(
      "ul",
      { class: "ways writes" },
      el("li", {}, el("strong", {}, "Drop an Excel or CSV file"), " here, with a column for each sensor's tag."),
      el("li", {}, el("strong", {}, "Or paste a row"), " from a spreadsheet, in sensor order or under a row of tags."),
      el("li", {}, el("strong", {}, "Or try a sample"), ": a simulated leak, with its true place to compare."),
    ),
    list,
  );
}

/** Released addresses name an alarm, which now has its leak's page. */
async function goToAlarm(page) {
  const alarm = (await api(modelPath(page.name, "/alarms"))).alarms.find(({ id }) => id === Number(page.params.alarm));
  if (!alarm) throw new Error(`${page.name} has no alarm ${page.params.alarm}.`);
  page.go("leak", { leak: alarm.leak }, { how: "replaceState" });
}

export async function showLocate(page) {
  if (page.params.leak) return page.go("leak", { leak: page.params.leak }, { how: "replaceState" });
  if (page.params.alarm) return goToAlarm(page);
  const model = await api(modelPath(page.name));
  const [map, answer, cases, again, turn] = [new NetworkMap(), el("div", { "aria-live": "polite" }), el("div", { class: "cases" }), el("div"), turns()];
  const choices = options(
    "Options for the next readings",
    checkField("All rows are one event", { name: "window" }, "Several snapshots of the same leak give one sharper answer."),
    fileField("Reference readings", "reference", { multiple: true }, "From a recent time without the leak, in place of those from training."),
    dateOrderField(),
    columnsField(),
    again,
  );
  const settings = el("form", { onsubmit: (event) => event.preventDefault() }, choices);
  const bar = readingsBar(send, () => model.sensors.length, null, el("button", { type: "button", class: "button", onclick: () => ask(trySample) }, "Try a sample"));
  const mapLoaded = map.load(page.name);
  let samples = 0;

  async function showCase({ result, params }, about, how) {
    const [isLatest, notes] = [turn(), [...about.notes]];
    if (result.model.version !== model.version) notes.push(`Version ${result.model.version} gave this answer. The map shows version ${model.version}.`);
    page.record(params, how);
    const path = findingPath(page.name, params);
    const [search] = await Promise.all([path && api(`${path}/search`).catch((error) => void notes.push(error.message)), mapLoaded]);
    if (!isLatest()) return;
    const now = asItStands(result, search);
    if (now.pipe) showOnMap(map, now);
    else map.clear();
    fill(answer, answerView(now, search, { ...about, notes, page, map, params }));
  }

  function present({ results, ids }, origin, notes = [], how = "pushState") {
    const found = results.map((result, row) => ({ result, params: { result: ids?.[row] } }));
    const leaks = results.filter(({ verdict }) => verdict === "leak").length;
    if (results.length > 1) notes.push(`${leaks} of ${results.length} rows show a leak. If they are one event, say so under Options.`);
    const labels = results.map((result, row) => [row, `${clockTime(result.time) || `Row ${row + 1}`} · ${headline(result)}`]);
    const show = (way) => showCase(found[choice.selectedIndex], { origin, notes }, way);
    const choice = select({ "aria-label": "Snapshot", onchange: () => show("replaceState") }, labels, results.findIndex(({ verdict }) => verdict === "leak"));
    const step = (label, name, by) =>
      el("button", { class: "button", "aria-label": name, onclick: () => ((choice.selectedIndex = Math.min(Math.max(choice.selectedIndex + by, 0), found.length - 1)), show("replaceState")) }, label);
    fill(cases, results.length > 1 && [step("‹", "Previous snapshot", -1), choice, step("›", "Next snapshot", 1)]);
    show(how);
  }

  /** `work` gives the arguments of `present`. */
  async function ask(work) {
    const isLatest = turn();
    map.clear();
    fill(cases);
    fill(answer, waiting("Locating…"));
    try {
      const found = await work();
      if (isLatest()) present(...found);
    } catch (error) {
      if (isLatest()) fill(answer, el("section", { class: "verdict" }, el("h2", {}, "No answer"), notice(error.message, "error")));
    }
  }

  function locate(files, body = new FormData()) {
    for (const file of files) body.append("file", file);
    body.set("top", CANDIDATES);
    return api(modelPath(page.name, "/locate/file"), { method: "POST", body });
  }

  /** Options and pasted text serve one answer, and are then cleared. */
  function send({ text, files = [new File([text], "Pasted readings")] }) {
    const [names, body] = [listed(files.map((file) => file.name), 2), filledFields(settings)];
    const used = [body.has("window") && "All rows are taken as one event.", body.has("reference") && `The reference is ${listed(body.getAll("reference").map((file) => file.name), 2)}.`];
    if (text) bar.setText(text);
    fill(again, el("button", { type: "button", class: "button", onclick: () => send({ files }) }, `Locate ${names} again`));
    ask(async () => {
      const found = await locate(files, body);
      bar.setText("");
      settings.reset();
      choices.open = false;
      return [found, names, used.filter(Boolean)];
    });
  }

  async function trySample() {
    const { readings, leak } = await api(modelPath(page.name, `/sample?seed=${samples++}`));
    const truth = `The simulated leak is on ${leak.pipe} at ${number(leak.position_m)} m, with ${flow(leak.flow_lps)} L/s.`;
    return [await locate([new File([JSON.stringify([readings])], "Simulated sample")]), "Simulated sample", [truth]];
  }

  const path = findingPath(page.name, page.params);
  if (page.handover) send(page.handover);
  else if (path) present({ results: [await api(path)], ids: [page.params.result] }, `Result ${page.params.result}`, [], "replaceState");
  else fill(answer, page.access.can_write ? introduction(page, model) : empty("No result chosen", "Choose one of the past results."));
  const top = el("section", { class: "choices" }, el("div", { class: "writes" }, settings), el("a", { href: page.address("history") }, "Past results"));
  const node = el("div", { class: "with-toolbar" }, bar, el("div", { class: "beside-map" }, map.frame, el("div", { class: "answer", role: "region", "aria-label": "Answer" }, top, cases, answer)));
  return page.access.can_write ? takeDrops(node, () => `Drop the readings to locate a leak in ${page.name}`, (files) => send({ files: files.map(({ file }) => file) })) : node;
}

// A district's set-up: its files, its settings and its model's versions.
import { api, districtPath, download, modelPath, nullIfLacking } from "../kit/api.js";
import { card, count, el, fill, notice, table } from "../kit/dom.js";
import { action, columnsField, crsField, dateOrderField, fileField, form, leakSizesField, numberField, submitButton, timezoneField } from "../kit/forms.js";
import { follow } from "../kit/jobs.js";
import { coordinateSystem, versionList } from "./versions.js";

const FILES = { network: "Network (.inp)", sensors: "Sensors", valves: "Valves", streets: "Streets", fittings: "Fittings" };
const MADE = { survey: "Survey's report", calibrated: "Calibrated model" };
const AMOUNTS = {
  connections: "Connections",
  night_use_lps: "Night use, L/s",
  target_night_flow_lps: "Target night flow, L/s",
  water_price: "Price of a cubic metre",
  search_cost_per_km: "Cost of searching a km",
  mains_km: "Mains, km",
};
const OTHERS = { leak_lps: "Leak sizes, L/s", crs: "Coordinate system", timezone: "Time zone", dayfirst: "Order of dates", columns: "Columns" };

/** Sends a change, and shows its job beside the form. */
function changeForm(page, bodyOf, onDone, label, ...content) {
  const progress = el("div");
  async function submit(fields, node) {
    const job = await follow(page, progress, await api(districtPath(page.name), { method: "POST", body: bodyOf(fields) }));
    if (job?.status === "succeeded") await onDone(node);
  }
  return form({}, submit, content, submitButton(label, ""), progress);
}

/** A whole settings file, as only that can clear a setting. JSON spells these values as TOML does. */
function asSettingsFile(fields) {
  const valueOf = (name, text) => (name in AMOUNTS ? Number(text) : name === "dayfirst" ? text === "true" : text.trim());
  const lines = [...fields].filter(([name]) => name !== "leak_lps").map(([name, text]) => `${name} = ${JSON.stringify(valueOf(name, text))}\n`);
  const body = new FormData();
  body.set("settings", new File([...lines, "\n"], "Settings"));
  if (fields.has("leak_lps")) body.set("leak_lps", fields.get("leak_lps"));
  return body;
}

function settingsCard(page, settings, refresh) {
  const amounts = Object.entries(AMOUNTS).map(([name, label]) => numberField(label, name, { value: settings[name], ...(name === "connections" && { step: 1, min: 1 }) }));
  const fields = [amounts, leakSizesField(settings.leak_lps?.join(":")), crsField(settings.crs), timezoneField(settings.timezone), dateOrderField(settings.dayfirst), columnsField(settings.columns)];
  const given = Object.entries(settings).filter(([, value]) => value != null);
  const facts = el("dl", { class: "facts only-reads" }, given.map(([name, value]) => [el("dt", {}, AMOUNTS[name] ?? OTHERS[name]), el("dd", {}, name === "dayfirst" ? `${value ? "Day" : "Month"} first` : [value].flat().join(" to "))]));
  return card("Settings", changeForm(page, asSettingsFile, refresh, "Save the settings", el("div", { class: "fields" }, fields)), facts);
}

function fileList(page, files) {
  const save = (role) => action(files[role], () => download(districtPath(page.name, `/files/${role}`), files[role]), { reads: true, kind: "quiet" });
  const rows = Object.entries({ ...FILES, ...MADE }).filter(([role]) => files[role] || role in FILES);
  return el("dl", { class: "facts files" }, rows.map(([role, label]) => [el("dt", {}, label), el("dd", {}, files[role] ? save(role) : el("span", { class: "muted" }, "None"))]));
}

function filesForm(page, refresh) {
  const bodyOf = (fields) => {
    if (![...fields].length) throw new Error("Choose a file first.");
    return fields;
  };
  const fields = Object.entries(FILES).map(([role, label]) => fileField(label, role));
  const hint = el("small", {}, "A new network or sensors file retrains. The readings and the leaks stay.");
  return el("details", { class: "writes" }, el("summary", {}, "Add or replace files"), changeForm(page, bodyOf, (node) => (node.reset(), refresh()), "Send the files", el("div", { class: "fields" }, fields), hint));
}

function sensorList(sensors) {
  const columns = [["Tag", ({ tag }) => tag], ["Measures", ({ kind, element }) => (element ? `${kind} at ${element}` : kind)], ["Unit", ({ unit }) => unit]];
  const list = el("details", { ontoggle: () => list.children.length > 1 || list.append(table(columns, sensors)) }, el("summary", {}, count(sensors.length, "sensor")));
  return list;
}

export async function showSetup(page) {
  const [files, about, versions] = [el("div", { class: "stack close" }), el("div", { class: "stack close" }), el("div")];
  const link = (view, text, kind = "") => el("a", { class: `button ${kind}`, href: page.address(view) }, text);

  async function load() {
    const [district, setup, model] = await Promise.all([page.district(), api(districtPath(page.name, "/setup")).catch(nullIfLacking), page.model()]);
    const byHand = !setup?.settings;
    fill(files, byHand ? el("p", { class: "muted" }, "This model was trained by hand. Drop its folder on the list of districts, and it renews its own reference.") : fileList(page, setup.files), setup && sensorList(setup.sensors));
    const none = district.has_network ? "There is no model yet. That takes two whole days of readings." : "There is no network, so night flow alone finds leaks.";
    const reference = district.reference ? `Its reference runs from ${district.reference[0].slice(0, 10)} to ${district.reference[1].slice(0, 10)}.` : "";
    fill(
      about,
      district.problem ? notice(district.problem, "error") : el("p", {}, model ? `${count(model.pipes, "pipe")}, for leaks of ${model.leak_lps.join(" to ")} L/s. ${reference}` : none),
      el("div", { class: "row" }, model && [link("report", "Accuracy"), link("placement", "Place loggers", "writes")], byHand && link("training", "Train again", "writes")),
      model && (await coordinateSystem(page, byHand, load)),
    );
    fill(versions, await versionList(page, load));
    return setup;
  }

  const setup = await load();
  const ask = `Delete ${page.name}, with all its readings, leaks, reports and versions? This cannot be undone.`;
  const remove = () => api(modelPath(page.name), { method: "DELETE" }).then(() => page.go("districts", { model: null }));
  return el(
    "div",
    { class: "page" },
    el("div", { class: "heading" }, el("h1", {}, "Set-up"), action("Delete this district", remove, { kind: "quiet danger", ask })),
    el(
      "div",
      { class: "columns" },
      el("div", { class: "stack" }, card("Files", files, setup?.settings && filesForm(page, load)), card("Model", about, versions)),
      setup?.settings && settingsCard(page, setup.settings, load),
    ),
  );
}

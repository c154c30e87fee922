// A model's coordinate system, and its versions.
import { api, modelPath } from "../kit/api.js";
import { count, el, localTime, table, warnings } from "../kit/dom.js";
import { action, crsField, form } from "../kit/forms.js";

function trainedOn({ trained_on: origin }) {
  if (!origin) return "Not recorded";
  const { network, sensors, reference, exact, leak_lps, seed } = origin;
  const file = ({ name, sha256 }, facts) => el("span", { title: sha256 && `SHA-256 ${sha256}` }, name ? `${name}: ${facts}` : facts);
  const period = reference?.first ? `, ${reference.first.slice(0, 10)} to ${reference.last.slice(0, 10)}` : "";
  return [
    file(network, count(network.pipes, "pipe")),
    el("small", {}, file(sensors, count(sensors.count, "sensor"))),
    el("small", {}, reference ? file(reference, `${count(reference.rows, "reference row")}${period}`) : "No reference"),
    el("small", {}, `Leaks of ${leak_lps.join(" to ")} L/s, seed ${seed}${exact ? ", exact" : ""}`),
  ];
}

function whereItIs({ title, longitude, latitude }) {
  if (longitude == null) return "With a coordinate system there are directions and a street map. Nothing is retrained for it.";
  const place = `${Math.abs(latitude).toFixed(5)}° ${latitude < 0 ? "S" : "N"}, ${Math.abs(longitude).toFixed(5)}° ${longitude < 0 ? "W" : "E"}`;
  return `${title} puts the network's middle at ${place}. Check that this is right.`;
}

/** A district has it among its settings, so only a model that was trained by hand gets a form here. */
export async function coordinateSystem(page, hasForm, refresh) {
  const status = await api(modelPath(page.name, "/crs"));
  const set = (fields) => api(modelPath(page.name, "/crs"), { method: "PUT", json: { crs: fields.get("crs")?.trim() ?? null } }).then(refresh).then(() => null);
  return [hasForm && form({ class: "row" }, set, crsField(status.crs), el("button", { class: "button" }, "Set")), el("small", {}, whereItIs(status)), warnings(status.warnings)];
}

export async function versionList(page, refresh) {
  const { versions } = await api(modelPath(page.name, "/versions"));
  const activate = (version) => api(modelPath(page.name, "/rollback"), { method: "POST", json: { version } }).then(refresh).then(() => null);
  const state = ({ active, version }) =>
    active
      ? el("span", { class: "badge succeeded" }, "Active")
      : action("Make active", () => activate(version), { kind: "quiet", ask: `Make version ${version} of ${page.name} answer every client from now on?` });
  const columns = [
    ["Version", (entry) => [el("code", {}, entry.version), el("small", {}, localTime(entry.created_at))]],
    ["Trained on", trainedOn, "whole"],
    ["State", state, "num"],
  ];
  return versions.length > 0 && el("div", { class: "versions stacks" }, table(columns, versions));
}

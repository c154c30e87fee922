// In the Models view: the chosen model's coordinate system, its versions, and deleting it.
import { api, modelPath, request } from "./api.js";
import { count, el, empty, localTime, notice, table, turns } from "./dom.js";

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
  if (longitude == null) return "Set it to get longitude and latitude, directions and a street map. Nothing is retrained.";
  const place = `${Math.abs(latitude).toFixed(5)}° ${latitude < 0 ? "S" : "N"}, ${Math.abs(longitude).toFixed(5)}° ${longitude < 0 ? "W" : "E"}`;
  return `${title}. It puts the network's middle at ${place}: check that this is right.`;
}

export function mountSite(card, page) {
  const turn = turns();
  const problem = el("div");
  const fail = (error) => problem.replaceChildren(notice(error.message, "error"));

  function crsForm(name, status) {
    const input = el("input", { value: status.crs, placeholder: "EPSG:27700", autocomplete: "off" });
    function onsubmit(event) {
      event.preventDefault();
      problem.replaceChildren();
      api(modelPath(name, "/crs"), { method: "PUT", json: { crs: input.value.trim() || null } }).then(page.refreshModels, fail);
    }
    const field = el("label", { class: "field" }, el("span", {}, "Coordinate system"), input);
    return el("form", { onsubmit }, el("div", { class: "row" }, field, el("button", { class: "button" }, "Set")), el("small", {}, whereItIs(status)), status.warnings.map((text) => notice(text)));
  }

  function versionTable(name, versions) {
    const activate = ({ version }) =>
      confirm(`Make version ${version} of ${name} answer every client from now on?`) &&
      api(modelPath(name, "/rollback"), { method: "POST", json: { version } }).then(page.refreshModels, fail);
    const state = (entry) =>
      entry.active
        ? el("span", { class: "badge succeeded" }, "Active")
        : el("button", { class: "button quiet", onclick: () => activate(entry) }, "Make active");
    const columns = [
      ["Version", (entry) => [el("code", {}, entry.version), el("small", {}, localTime(entry.created_at))]],
      ["Trained on", trainedOn, "whole"],
      ["State", state, "num"],
    ];
    return el("div", { id: "versions", class: "stacks" }, table(columns, versions));
  }

  async function remove(name) {
    if (!confirm(`Delete ${name}, with all its versions, results, alarms and crews' reports? This cannot be undone.`)) return;
    await request(modelPath(name), { method: "DELETE" });
    page.record("training", { model: null }, "replaceState");
    await page.refreshModels();
  }

  return async function show(model) {
    const isLatest = turn();
    problem.replaceChildren();
    if (!model) return card.replaceChildren(empty("No model chosen"));
    const { name } = model;
    const button = el("button", { class: "button quiet danger", onclick: () => remove(name).catch(fail) }, "Delete model");
    const heading = el("div", { class: "heading" }, el("h2", {}, `Model ${name}`), button);
    card.replaceChildren(heading, problem);
    try {
      const [crs, { versions }] = await Promise.all(["/crs", "/versions"].map((route) => api(modelPath(name, route))));
      if (isLatest()) card.replaceChildren(heading, crsForm(name, crs), problem, versionTable(name, versions));
    } catch (error) {
      if (isLatest()) fail(error);
    }
  };
}

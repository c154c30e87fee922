// The panel that pinpoints a leak on a single pipe.

import { api } from "./api.js";
import { badge, el, empty, flow, notice, number, turns, waiting } from "./dom.js";
import { chart } from "./pipeline-chart.js";

const TRACE = {
  file: "Trace",
  hint: "Columns time_s, head_m: the head at a valve as it shuts quickly. Several files are repeats of one test.",
};
const METHODS = {
  inverse: { ...TRACE, name: "Valve closure: inverse fit" },
  eemd: { ...TRACE, name: "Valve closure: EEMD" },
  cnn: { ...TRACE, name: "Valve closure: neural networks" },
  balance: {
    name: "Steady flow: two-end balance",
    file: "Record",
    hint: "Columns head_in_m, head_out_m, flow_in_lps, flow_out_lps.",
    record: true,
  },
  power: {
    name: "Sudden leak: power criterion",
    file: "Record",
    hint: "Columns time_s, head_m, flow_lps, sampled fast while the leak opens.",
    record: true,
  },
};

const field = (label, control, hint) =>
  el("label", { class: "field" }, el("span", {}, label), control, hint && el("small", {}, hint));

const amount = (name) => el("input", { name, type: "number", min: 0, step: "any" });

function buildForm() {
  const methods = Object.entries(METHODS).map(([value, { name }]) => el("option", { value }, name));
  return el(
    "form",
    { class: "card stack" },
    el("div", {}, el("h2", {}, "Pinpoint on one pipe"), el("p", { class: "muted", "data-origin": true })),
    field("Method", el("select", { name: "method" }, methods)),
    el(
      "div",
      { class: "pipeline-sizes" },
      field("Length (m)", amount("length_m")),
      field("Bore (mm)", amount("diameter_mm")),
      field("Wave speed (m/s)", amount("wave_speed_m_s")),
    ),
    field(
      ["Pipe file ", el("em", {}, "optional")],
      el("input", { type: "file", name: "pipe", accept: ".toml" }),
      "A pipe.toml, for wall data, roughness, elevations or units. Numbers typed above override it.",
    ),
    field("Trace", el("input", { type: "file", name: "file", required: true }), TRACE.hint),
    field(
      ["Reference ", el("em", {}, "recommended")],
      el("input", { type: "file", name: "reference" }),
      "A like record from a time without the leak.",
    ),
    field("Sensor's distance from the upstream end (m)", amount("sensor_position_m")),
    field(
      "Model",
      el("input", { name: "model", required: true, autocomplete: "off" }),
      "The name of a folder in the models folder that “leakloc pipeline train” wrote.",
    ),
    el("div", {}, el("button", { class: "button primary" }, "Pinpoint")),
  );
}

/** Show the fields that the chosen method uses. Disabled ones are neither checked nor sent. */
function showFields({ elements }) {
  const id = elements.method.value;
  const method = METHODS[id];
  const used = {
    wave_speed_m_s: id !== "balance",
    reference: method.record,
    sensor_position_m: id === "power",
    model: id === "cnn",
  };
  for (const [name, shown] of Object.entries(used)) {
    elements[name].disabled = elements[name].parentElement.hidden = !shown;
  }
  for (const name of ["length_m", "diameter_mm"]) elements[name].required = !elements.pipe.files.length;
  elements.file.multiple = !method.record;
  elements.file.previousElementSibling.textContent = method.file;
  elements.file.nextElementSibling.textContent = method.hint;
}

function requestBody(form) {
  const body = new FormData();
  for (const [name, value] of new FormData(form)) {
    if (name !== "method" && (value.name ?? value) !== "") body.append(name, value);
  }
  return body;
}

function figures(finding) {
  const [low, high] = finding.position_interval_m ?? [];
  const metres = (value) => number(value, high - low < 2 ? 2 : 1);
  const rows = [
    ["Position", finding.position_m, (m) => `${metres(m)} m`, `90 %: ${metres(low)} to ${metres(high)}\u00a0m`],
    ["Leak flow", finding.flow_lps, (lps) => `${flow(lps)} L/s`],
    ["Like a hole of", finding.leak_diameter_mm, (mm) => `${number(mm, 1)} mm`],
    ["Wave speed", finding.wave_speed_m_s, (speed) => `${number(speed)} m/s`, "measured"],
    ["Would show from", finding.verdict === "no_leak" ? finding.details.smallest_visible_leak_lps : null, (lps) => `${flow(lps)} L/s`],
  ].filter(([, value]) => value != null);
  const cells = rows.map(([label, value, spell, note]) =>
    el("div", {}, el("dt", {}, label), el("dd", {}, spell(value), note && el("small", {}, note))),
  );
  return rows.length > 0 && el("dl", { class: "figures" }, cells);
}

function showFinding(output, finding, origin) {
  const evidence = el("div", { class: "card stack" }, el("h3", {}, "Evidence"));
  const verdict = el(
    "div",
    { class: `card stack pipeline-verdict ${finding.verdict}`, role: "status" },
    el("div", { class: "row" }, badge(finding.verdict), el("span", { class: "muted" }, origin)),
    el("h2", {}, finding.summary),
    figures(finding),
    finding.warnings.map((warning) => notice(warning, "warning")),
  );
  output.replaceChildren(verdict, evidence);
  const width = Math.max(300, evidence.firstChild.clientWidth || 700);
  evidence.append(...finding.evidence.map((plot) => chart(plot, width)));
}

export function mountPipelinePanel(container) {
  const form = buildForm();
  const output = el("div", { class: "stack pipeline-output" });
  const origin = form.querySelector("[data-origin]");
  const show = (content) => output.replaceChildren(el("div", { class: "card" }, content));
  const invite = () => show(empty("No test yet", "Describe the pipe and choose a file from a field test."));
  const startTurn = turns();

  form.addEventListener("change", () => showFields(form));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const isLatest = startTurn();
    const method = form.elements.method.value;
    const names = [...form.elements.file.files].map((file) => file.name).join(", ");
    show(waiting("Analysing", "This takes a few seconds."));
    try {
      const finding = await api(`/v1/pipeline/${method}`, { method: "POST", body: requestBody(form) });
      if (isLatest()) showFinding(output, finding, `${METHODS[method].name} · ${names}`);
    } catch (error) {
      if (isLatest()) show(notice(error.message, "error"));
    }
    if (isLatest()) output.firstChild.scrollIntoView({ block: "nearest" });
  });

  origin.textContent = "Once the pipe is known, a field test finds the spot. Positions are from its upstream end.";
  showFields(form);
  invite();
  container.replaceChildren(el("div", { class: "pipeline" }, form, output));

  return {
    open() {}, // it needs no model
    /** Start afresh with a pipe that the network model has named. */
    prefill({ pipe, length_m, diameter_mm }) {
      startTurn();
      form.reset();
      form.elements.length_m.value = Number(number(length_m, 2));
      form.elements.diameter_mm.value = Number(number(diameter_mm, 2));
      origin.textContent = `Pipe ${pipe}, with its length and bore from the network. Positions are from the upstream end of the test, which may be either of its nodes.`;
      showFields(form);
      invite();
    },
  };
}

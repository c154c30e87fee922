// Field tests that pinpoint a leak on a single pipe. Those of a leak are kept with it.
import { api, findingPath, modelPath, nullIfLacking } from "../kit/api.js";
import { chart } from "../kit/chart.js";
import { badge, el, empty, figure, fill, flow, localTime, number, section, warnings } from "../kit/dom.js";
import { action, dateOrderField, field, fileField, form, numberField, select, submitButton, textField } from "../kit/forms.js";

const TRACE = { hint: "Columns time_s, head_m: the head at a valve as it shuts quickly. Several files are repeats of one test.", uses: ["wave_speed_m_s"] };
const RECORD = ["reference", "dayfirst"];
const METHODS = {
  inverse: { ...TRACE, name: "Valve closure: inverse fit" },
  eemd: { ...TRACE, name: "Valve closure: EEMD" },
  cnn: { ...TRACE, name: "Valve closure: neural networks", uses: ["wave_speed_m_s", "model"] },
  balance: { name: "Steady flow: two-end balance", hint: "Columns head_in_m, head_out_m, flow_in_lps, flow_out_lps.", uses: [...RECORD, "upstream_elevation_m", "downstream_elevation_m"] },
  power: { name: "Sudden leak: power criterion", hint: "Columns time_s, head_m, flow_lps, sampled fast while the leak opens.", uses: [...RECORD, "wave_speed_m_s", "sensor_position_m"] },
};

/** Show the fields that the chosen method uses. Disabled ones are neither checked nor sent. */
function showFields({ elements }) {
  const method = METHODS[elements.method.value];
  for (const name of Object.values(METHODS).flatMap(({ uses }) => uses)) elements[name].disabled = elements[name].parentElement.hidden = !method.uses.includes(name);
  for (const name of ["length_m", "diameter_mm"]) elements[name].required = !elements.pipe.files.length;
  elements.file.multiple = !method.uses.includes("reference");
  elements.file.nextElementSibling.textContent = method.hint;
}

/** Naming one of the network's pipes fills in its length, its bore and its ends. */
function networkFields(pipes, first) {
  const [link, upstream] = [textField("The network's pipe", "link", { value: first, autocapitalize: "off" }), select({ name: "upstream" }, [])];
  const input = link.querySelector("input");
  function takePipe() {
    const [pipe, { elements }] = [pipes.get(input.value.trim()), input.form];
    fill(upstream, el("option", { value: "" }, "Not known"), pipe && [pipe.start, pipe.end].map((node) => el("option", {}, node)));
    for (const name of pipe ? ["length_m", "diameter_mm"] : []) elements[name].value = Number(number(pipe[name], 2));
  }
  input.oninput = takePipe;
  return { node: el("div", { class: "fields" }, link, field("Its upstream node", upstream)), takePipe };
}

function testForm(submit, ofNetwork) {
  const height = (label, name) => numberField(label, name, { min: null });
  const node = form(
    { class: "card stack", onchange: () => showFields(node) },
    submit,
    el("div", {}, el("h1", {}, "Pinpoint on one pipe"), el("p", { class: "muted" }, "Once the pipe is known, a field test finds the spot. Positions are from its upstream end.")),
    field("Method", select({ name: "method" }, Object.entries(METHODS).map(([value, { name }]) => [value, name]))),
    ofNetwork?.node,
    el(
      "div",
      { class: "fields" },
      numberField("Length, m", "length_m"),
      numberField("Bore, mm", "diameter_mm"),
      numberField("Wave speed, m/s", "wave_speed_m_s"),
      height("Height of the upstream gauge, m", "upstream_elevation_m"),
      height("Height of the downstream gauge, m", "downstream_elevation_m"),
      numberField("Sensor's distance from upstream, m", "sensor_position_m"),
      dateOrderField(),
    ),
    fileField("The test's readings", "file", { required: true }, TRACE.hint),
    fileField("Reference", "reference", {}, "A like record from a time without the leak. It is recommended."),
    fileField("Pipe file", "pipe", { accept: ".toml" }, "Optional, for wall data, roughness or units. Numbers typed above override it."),
    textField("Model", "model", { required: true }, "The name of the neural networks that were trained for this pipe."),
    submitButton("Pinpoint"),
  );
  ofNetwork?.takePipe();
  showFields(node);
  return node;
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
  return rows.length > 0 && el("dl", { class: "figures" }, rows.map(([label, value, spell, note]) => figure(label, spell(value), note)));
}

const originOf = ({ finding, pipe, files, made_at }) => [METHODS[finding.method].name, pipe && `pipe ${pipe}`, files.join(", "), made_at && localTime(made_at)].filter(Boolean).join(" · ");

const onItsPipe = ({ pipe, position_m }) => position_m != null && `That is ${number(position_m, 1)} m from the start node of ${pipe}.`;

function testView(test, remove) {
  const { finding } = test;
  return el(
    "div",
    { class: `card stack verdict ${finding.verdict}` },
    el("div", { class: "heading" }, badge(finding.verdict), el("span", { class: "origin" }, originOf(test)), remove),
    el("h3", {}, finding.summary),
    onItsPipe(test),
    figures(finding),
    warnings(finding.warnings),
    finding.evidence.map(chart),
  );
}

/** For a leak's page. */
export async function pipeTestList(page, path) {
  const [{ pipe_tests: tests }, href] = [await api(`${path}/pipe-tests`), page.address("pipeline", page.params)];
  const rows = tests.map((test) => el("li", {}, el("div", {}, el("a", { href }, test.finding.summary), " ", onItsPipe(test), el("small", {}, originOf(test)))));
  const add = el("a", { class: "button quiet writes", href }, "Add a test");
  return (tests.length > 0 || page.access.can_write) && section("Single-pipe tests", add, tests.length > 0 && el("ul", { class: "reports" }, rows));
}

async function fieldsOfLeak(page, path) {
  const [search, network] = await Promise.all([`${path}/search`, modelPath(page.name, "/network")].map((route) => api(route).catch(nullIfLacking)));
  const pipes = network?.features.map(({ properties }) => properties).filter(({ kind }) => kind === "pipe");
  return network && networkFields(new Map(pipes.map((pipe) => [pipe.id, pipe])), search?.pipe);
}

export async function showPipeTests(page) {
  const path = page.params.leak && findingPath(page.name, page.params);
  const output = el("div", { class: "stack" }, el("div", { class: "card" }, empty("No test yet", path ? "Each is kept with the leak." : "To keep a test, add it on its leak's page.")));

  async function load() {
    const remove = ({ id }) => action("Delete", () => api(`${path}/pipe-tests/${id}`, { method: "DELETE" }).then(() => (fill(output), load())), { kind: "quiet danger", ask: "Delete this test?" });
    const { pipe_tests: tests } = await api(`${path}/pipe-tests`);
    if (tests.length) fill(output, tests.toReversed().map((test) => testView(test, remove(test))));
  }

  async function submit(body) {
    const [method, files] = [body.get("method"), body.getAll("file").map((file) => file.name)];
    body.delete("method");
    if (!path) fill(output);
    const answer = await api(path ? `${path}/pipe-tests/${method}` : `/v1/pipeline/${method}`, { method: "POST", body });
    if (path) await load();
    else fill(output, testView({ finding: answer, files }));
    output.scrollIntoView({ block: "start" });
  }

  const [ofNetwork] = await Promise.all([path && fieldsOfLeak(page, path), path && load()]);
  return el("div", { class: "page" }, el("div", { class: "columns" }, testForm(submit, ofNetwork), output));
}

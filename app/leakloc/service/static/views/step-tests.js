// A leak's step tests: plan one, and give its falls.
import { api } from "../kit/api.js";
import { count, el, fill, grouped, listed, localTime, notice, number, percent, section, warnings } from "../kit/dom.js";
import { action, fileField, form, numberField, onTheirClock, options, submitButton, textField } from "../kit/forms.js";

const lps = (value) => number(value, 2);

function stepRow(step, order, formId, map) {
  const valves = step.valves.map(({ valve, street }) => (street ? `${valve} (${street})` : valve));
  const who = `${grouped(step.length_m)} m of main, ${percent(step.demand_share)} of demand${step.connections ? `, about ${grouped(step.connections)} connections` : ""}`;
  const pins = step.valves.map((valve) => ({ text: valve.valve, point: map.network?.pointOf(valve) }));
  return el(
    "li",
    {},
    el(
      "div",
      {},
      el("strong", {}, `${order}. Shut ${valves.join(", ")}`),
      el("small", {}, `Loses water: ${who}${step.streets.length ? `, in ${listed(step.streets, 6)}` : ""}.`),
      step.large_users.length > 0 && el("small", { class: "trouble" }, `Warn the large user or export at ${step.large_users.join(", ")}.`),
      el("small", {}, `${percent(step.probability)} chance. Expect a fall of ${lps(step.fall_lps)} L/s, or ${lps(step.fall_with_leak_lps)} with the leak.`),
      step.measured_lps != null && el("small", { class: "only-reads" }, `It fell by ${lps(step.measured_lps)} L/s.`),
    ),
    map.button(step.pipes, `step ${order}`, pins),
    numberField("Fall, L/s", `fall-${order}`, { min: null, value: step.measured_lps, form: formId, "aria-label": `Fall at step ${order}` }),
  );
}

function logForm(test, district, send) {
  const times = [...test.steps.map((_, index) => `Step ${index + 1} shut at`), "All open again at"];
  function submit(fields) {
    const body = new FormData();
    for (const [name, value] of fields) body.append(name, name === "times" ? onTheirClock(value, district.latest_reading) : value);
    return send("/log", { method: "POST", body });
  }
  return el(
    "details",
    { class: "writes" },
    el("summary", {}, "Take the falls from the meter's log"),
    form(
      {},
      submit,
      el("div", { class: "fields" }, times.map((label) => textField(label, "times", { type: "datetime-local", required: true }))),
      fileField("The meter's log", "readings", { multiple: true }, "Without a file, the district's own readings are used. Each step needs at least one."),
      submitButton("Work out the falls", ""),
    ),
  );
}

export function stepTestPanel(page, path, district, map, onChange) {
  const [tests, outcome] = [el("div", { class: "stack" }), el("div", { class: "outcome", role: "status" })];
  const plan = form(
    {},
    (body, node) => api(`${path}/step-tests`, { method: "POST", body }).then(() => (node.reset(), load())),
    el("p", { class: "muted" }, "Valves are shut one after another at night. The fall of the inflow at each step shows where the water goes."),
    options("Options", numberField("Steps at most", "steps", { min: 1, max: 12, step: 1, placeholder: 6 }), fileField("Valves file", "valves", {}, "With the header valve,pipe,node, in place of the district's own.")),
    submitButton("Plan a step test", ""),
  );
  const node = section("Step test", null, tests, outcome, plan);
  let isOpen = true;

  function testView(test) {
    const formId = `falls-${test.id}`;
    async function send(route, request) {
      await api(`${path}/step-tests/${test.id}${route}`, request);
      await Promise.all([load(), onChange()]);
      if (route) fill(outcome, notice("The search now takes these falls into account."));
    }
    const fallOf = (fields, index) => (fields.has(`fall-${index + 1}`) ? Number(fields.get(`fall-${index + 1}`)) : null);
    const enter = (fields) => send("/falls", { method: "PUT", json: { falls_lps: test.steps.map((_, index) => fallOf(fields, index)) } });
    const outlook = `${count(test.steps.length, "step")}, to take ${grouped(test.area_m)} m of search to about ${grouped(test.expected_area_m)} m.`;
    const links = [
      el("a", { class: "button", href: page.address("steptest", { ...page.params, test: test.id }) }, "Print the plan"),
      action("Delete", () => send("", { method: "DELETE" }), { kind: "quiet danger", name: "Delete this step test", ask: "Delete this step test, with its falls?" }),
    ];
    return el(
      "div",
      { class: "stack close" },
      test.steps.length > 0 && el("p", {}, outlook, el("small", {}, `Planned ${localTime(test.made_at)}`)),
      warnings(test.warnings),
      test.steps.length > 0 && [
        el("ul", { class: "steps" }, test.steps.map((step, index) => stepRow(step, index + 1, formId, map))),
        el("div", { class: "row top" }, form({ id: formId, class: "" }, enter, submitButton("Use these falls")), links),
        logForm(test, district, send),
      ],
    );
  }

  function setOpen(open) {
    plan.hidden = !(isOpen = open);
    node.hidden = !tests.firstChild && !(open && page.access.can_write);
  }

  async function load() {
    fill(tests, (await api(`${path}/step-tests`)).step_tests.map(testView));
    fill(outcome);
    setOpen(isOpen);
  }

  return { node, load, setOpen };
}

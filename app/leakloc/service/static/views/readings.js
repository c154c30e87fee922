// A district's readings: each sensor against what was expected, new files, and what was not judged.
import { api, districtPath, modelPath } from "../kit/api.js";
import { chart, wallClock } from "../kit/chart.js";
import { card, count, el, empty, fill, localTime, minute, notice, table, turns, waiting, warnings } from "../kit/dom.js";
import { takeDrops } from "../kit/files.js";
import { action, checkField, columnsField, dateOrderField, fileField, form, options, select, submitButton } from "../kit/forms.js";
import { comparedReadings, DAY_MS, MOST_AT_ONCE, sensorChart } from "./compared.js";
import { operationsCard } from "./operations.js";

const [REFRESH_S, FIRST_CHARTS, WEEK_MS] = [15, 12, 7 * DAY_MS];

function sensorsCard(sensors) {
  const [charts, period, turn] = [el("div"), el("span", { class: "muted" }), turns()];
  const choices = [...(sensors.length <= MOST_AT_ONCE ? [["", "All sensors"]] : []), ...sensors.map(({ tag }) => [tag, tag])];
  const [tag, difference] = [select({ "aria-label": "Sensor", onchange: load }, choices), checkField("Show the difference", { onchange: load })];
  let [district, weeksBack] = [null, 0];
  const step = (label, name, weeks) => el("button", { class: "button", "aria-label": name, onclick: () => ((weeksBack = Math.max(weeksBack + weeks, 0)), load()) }, label);

  async function load() {
    if (!district.latest_reading) return fill(charts, empty("No readings yet"));
    const [isLatest, to] = [turn(), wallClock(district.latest_reading) - weeksBack * WEEK_MS];
    period.textContent = `The week to ${minute(new Date(to).toISOString())}`;
    if (!charts.firstChild) fill(charts, waiting("Loading…"));
    try {
      const compared = await comparedReadings(district, sensors, { from: to - WEEK_MS, to, tag: tag.value });
      const asDifference = difference.firstChild.checked;
      const grid = (some) => el("div", { class: "charts" }, some.map((sensor) => (sensor.rows.length ? sensorChart(sensor, { asDifference }) : empty(sensor.tag, "No readings are kept of this week."))));
      const rest = compared.slice(FIRST_CHARTS);
      if (isLatest()) fill(charts, grid(compared.slice(0, FIRST_CHARTS)), rest.length > 0 && el("details", {}, el("summary", {}, count(rest.length, "more sensor")), grid(rest)));
    } catch (error) {
      if (isLatest()) fill(charts, notice(error.message, "error"));
    }
  }

  const title = el("div", {}, el("h1", {}, "Measured and expected"), el("p", { class: "muted" }, "Expected is without a new leak. Meters come first, and then the loggers that are furthest off."));
  const controls = el("div", { class: "row middle" }, difference, tag, step("‹", "The week before", 1), period, step("›", "The week after", -1));
  return { node: el("div", { class: "card" }, el("div", { class: "heading" }, title, controls), charts), show: (now) => ((district = now), load()) };
}

function receiptOf({ accepted, repeated, alarms, warnings: texts }, page) {
  const known = repeated ? ` It had ${count(repeated, "row")} already.` : "";
  const raised = alarms.map(({ leak }) => [" ", el("a", { href: page.address("leak", { leak }) }, `Leak ${leak} is new.`)]);
  return [el("p", { class: "notice" }, `${page.name} took ${count(accepted, "new row")}.${known}`, raised), warnings(texts)];
}

function uploadForm(page, isTrainedByHand, refresh) {
  async function send(body, node) {
    const receipt = await api(modelPath(page.name, "/readings/file"), { method: "POST", body });
    node.reset();
    await refresh();
    return receiptOf(receipt, page);
  }
  const byHand = isTrainedByHand && [fileField("Reference", "reference", { multiple: true }, "In place of the one from training."), fileField("A survey's result", "survey", { accept: ".json" })];
  return form({}, send, fileField("Loggers' files", "file", { multiple: true, required: true }, "A year of readings can take a few minutes."), options("Options", dateOrderField(), columnsField(), byHand), submitButton("Add the readings"));
}

function uploadTable(uploads, withdraw) {
  const columns = [
    ["Upload", ({ name, received_at }) => [name, el("small", {}, localTime(received_at))], "name"],
    ["New in it", ({ rows, from, to }) => [count(rows, "row"), el("small", {}, `${minute(from)} to ${minute(to)}`)]],
    ["", ({ id, name }) => action("Withdraw", () => withdraw(id), { kind: "quiet", name: `Withdraw ${name}`, ask: `Withdraw ${name}? Its readings go, and any that it replaced come back.` }), "num"],
  ];
  return uploads.length > 0 && el("div", { class: "stacks" }, table(columns, uploads));
}

function heldNotice({ rows, from, to }, change) {
  const range = new URLSearchParams({ from, to, held: true });
  return [
    notice(`Held, and not judged: ${count(rows, "row")} from ${minute(from)} to ${minute(to)}, far ahead of the others.`, "warning"),
    el("div", { class: "row" }, action("Discard them", () => change(`/readings?${range}`, { method: "DELETE" })), action("Their time is right", () => change("/readings/held/release", { method: "POST" }))),
  ];
}

function findings(leakage, faults) {
  const columns = [
    ["Since", ({ raised_at }) => minute(raised_at)],
    ["What", ({ summary }) => summary, "whole"],
    ["Until", ({ closed_at, sensor }) => (closed_at ? minute(closed_at) : sensor ? el("span", { class: "badge unexplained" }, "Open") : "–")],
  ];
  const line = { x: leakage.map(({ time }) => wallClock(time)), y: leakage.map(({ flow_lps }) => flow_lps) };
  return [
    faults.length > 0 && card("Sensor faults and other changes", el("div", { class: "stacks" }, table(columns, faults.toReversed()))),
    leakage.length > 1 && el("div", { class: "card" }, chart({ title: "Leakage that the monitor follows", y_label: "L/s", series: [line], times: true, from_zero: true, height: 200 })),
  ];
}

export async function showReadings(page) {
  const setup = await api(districtPath(page.name, "/setup"));
  const [uploads, withdrawal, held, extras, found] = [el("div"), el("div", { class: "outcome", role: "status" }), el("div", { class: "stack" }), el("div", { class: "row" }), el("div", { class: "stack" })];
  const change = (route, request) => api(modelPath(page.name, route), request).then(load);
  const [sensors, operations, upload] = [sensorsCard(setup.sensors), operationsCard(change), uploadForm(page, !setup.settings, load)];
  let loaded = null;

  async function withdraw(id) {
    const answer = await api(districtPath(page.name, `/uploads/${id}`), { method: "DELETE" });
    fill(withdrawal, notice(`Withdrew ${count(answer.withdrawn, "row")}.`), warnings(answer.warnings));
    await load();
  }

  async function load() {
    const answers = await Promise.all([page.district(), api(modelPath(page.name, "/monitor")), api(modelPath(page.name, "/alarms")), api(districtPath(page.name, "/uploads"))]);
    if (loaded === (loaded = JSON.stringify(answers))) return; // drawing again would take the focus
    const [district, monitor, { faults }, listing] = answers;
    const ask = `Forget all readings and alarms of ${page.name}? The records of its leaks stay. This cannot be undone.`;
    fill(uploads, uploadTable(listing.uploads, withdraw));
    fill(held, monitor.held && heldNotice(monitor.held, change));
    fill(
      extras,
      monitor.has_sample && !monitor.readings && !setup.settings && action("Try the sample series", () => change("/readings/sample", { method: "POST" })),
      district.has_network && el("a", { class: "button quiet writes", href: page.address("inspect") }, "Check files without adding them"),
      monitor.readings > 0 && action("Start afresh", () => change("/monitor", { method: "DELETE" }), { kind: "quiet danger", ask }),
    );
    fill(found, findings(monitor.leakage, faults));
    operations.show(monitor.operations, monitor.latest);
    sensors.show(district);
  }

  await load();
  page.every(REFRESH_S, load);
  const node = el("div", { class: "page" }, sensors.node, el("div", { class: "columns" }, card("Uploads", upload, held, uploads, withdrawal, extras), operations.node), found);
  if (!page.access.can_write) return node;
  return takeDrops(node, () => `Drop the loggers' files to add them to ${page.name}`, (files) => {
    const transfer = new DataTransfer();
    for (const { path, file } of files) transfer.items.add(new File([file], path));
    upload.elements.file.files = transfer.files;
    upload.scrollIntoView({ block: "center" });
    upload.requestSubmit();
  });
}

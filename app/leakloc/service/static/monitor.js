// The Monitor view: readings go in, and the timeline, the alarms and the faults come out.
import { api, filledFields, modelPath, request } from "./api.js";
import { areaSize, badge, clockTime, count, el, empty, flow, notice, percent, table, turns, waiting } from "./dom.js";
import { timeline } from "./monitor-chart.js";
import { operationsCard } from "./monitor-operations.js";

const REFRESH_MS = 15_000;
const STATUSES = { new: "New", acknowledged: "Acknowledged", confirmed: "Confirmed", dismissed: "Dismissed" };

const minute = (iso) => clockTime(iso).slice(0, 16);
const isRunning = (alarm) => alarm.followed && !alarm.closed_at && !["dismissed", "withdrawn"].includes(alarm.status);
const figure = (name, value) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
const card = (title, ...content) => el("div", { class: "card" }, el("h2", {}, title), content);
const fileField = (label, attributes) =>
  el("label", { class: "field" }, el("span", {}, label), el("input", { type: "file", ...attributes }));

function leakState(alarm) {
  if (["dismissed", "withdrawn"].includes(alarm.status)) return badge(alarm.status);
  if (alarm.closed_at) return [badge("stopped"), el("small", {}, minute(alarm.closed_at))];
  return el("span", { class: `badge ${alarm.followed ? "leak" : ""}` }, alarm.followed ? "Running" : "Not followed");
}

export function mountMonitor(root, page) {
  const turn = turns();
  let model = null;
  let shown = null;

  const [messages, content] = [el("div", { class: "stack", role: "status" }), el("div", { class: "stack" })];
  const sample = el("button", { type: "button", class: "button", hidden: true, onclick: () => send("/sample") }, "Try the sample series");
  const forget = el("button", { type: "button", class: "button quiet", hidden: true, onclick: clear }, "Start afresh");
  const form = el(
    "form",
    { class: "row monitor-form", onsubmit: (event) => (event.preventDefault(), send("/file", filledFields(form))) },
    fileField("Readings with times", { name: "file", required: true, multiple: true }),
    fileField(["Reference", el("em", {}, "optional")], { name: "reference", multiple: true }),
    fileField(["Survey result", el("em", {}, "optional")], { name: "survey", accept: ".json" }),
    el(
      "label",
      { class: "field" },
      el("span", {}, "03/04 means"),
      el("select", { name: "dayfirst" }, [["", "Detect"], ["true", "3 April"], ["false", "March 4"]].map(([value, text]) => el("option", { value }, text))),
    ),
    el("button", { class: "button primary" }, "Send readings"),
    sample,
    forget,
  );
  root.append(el("div", { class: "stack" }, el("div", { class: "card stack monitor-intake" }, form, messages), content));

  const fail = (error) => messages.replaceChildren(notice(error.message, "error"));

  async function send(route, body) {
    if (!model) return;
    const [name, buttons] = [model.name, form.querySelectorAll("button")];
    buttons.forEach((button) => (button.disabled = true));
    messages.replaceChildren(notice("Judging the readings… A year of them can take a few minutes."));
    try {
      const { accepted, alarms, warnings } = await api(modelPath(name, `/readings${route}`), { method: "POST", body });
      if (name !== model?.name) return;
      const outcome = notice(`Took ${count(accepted, "new row")}, which raised ${count(alarms.length, "alarm")}.`);
      messages.replaceChildren(outcome, ...warnings.map((text) => notice(text, "warning")));
      form.reset();
      await load();
    } catch (error) {
      fail(error);
    } finally {
      buttons.forEach((button) => (button.disabled = false));
    }
  }

  function clear() {
    if (!confirm(`Forget all readings and alarms of ${model.name}? This cannot be undone.`)) return;
    messages.replaceChildren();
    request(modelPath(model.name, "/monitor"), { method: "DELETE" }).then(load).catch(fail);
  }

  const change = (route, options) => {
    messages.replaceChildren();
    return request(modelPath(model.name, route), options).then(() => true, (error) => ((shown = null), fail(error))).finally(refresh);
  };
  const operations = operationsCard(change);
  root.firstElementChild.append(operations.node);

  function heldCard(held) {
    const act = (label, route, method) => el("button", { class: "button", onclick: () => change(route, { method }) }, label);
    const range = new URLSearchParams({ from: held.from, to: held.to, held: true });
    return el(
      "div",
      { class: "card stack" },
      notice(`Held, and not judged: ${count(held.rows, "row")} from ${minute(held.from)} to ${minute(held.to)}, far ahead of the others.`, "warning"),
      el("div", { class: "row" }, act("Discard them", `/readings?${range}`, "DELETE"), act("Their time is right", "/readings/held/release", "POST")),
    );
  }

  const show = ({ id }) => page.go("locate", { alarm: id });

  function statusChoice(alarm) {
    if (alarm.status === "withdrawn") return "No longer supported by the readings";
    const review = (json) => change(`/alarms/${alarm.id}`, { method: "PATCH", json });
    const onchange = ({ target }) => review({ status: target.value });
    const options = Object.entries(STATUSES).map(([value, text]) => el("option", { value, selected: value === alarm.status }, text));
    const foundIn = el("input", {
      class: "monitor-pipe",
      "aria-label": `Pipe in which leak ${alarm.id} was found`,
      placeholder: "Found in pipe…",
      value: alarm.confirmed_pipe ?? "",
      onchange: ({ target }) => review({ status: "confirmed", pipe: target.value.trim() || null }),
    });
    return [el("select", { "aria-label": `Status of alarm ${alarm.id}`, onchange }, options), alarm.status === "confirmed" && foundIn];
  }

  const alarmColumns = [
    ["Alarm", ({ id }) => id],
    ["Search area", ({ latest: { search_area: area } }) => el("strong", {}, areaSize(area.pipes.length, area.length_m))],
    ["Raised", (alarm) => [minute(alarm.raised_at), el("small", {}, alarm.onset === "standing" ? "from the survey" : `${alarm.onset}, from ${minute(alarm.started_at)}`)]],
    ["Likeliest pipe", ({ pipe, latest }) => [latest.pipe, el("small", {}, `${percent(latest.probability)} on this pipe${latest.pipe === pipe ? "" : `; first ${pipe}`}`)]],
    ["Flow, L/s", ({ latest }) => flow(latest.flow_lps), "num"],
    ["Leak", leakState],
    ["Status", (alarm) => [statusChoice(alarm), alarm.note && el("small", {}, alarm.note), alarm.webhook === "failed" && el("small", {}, "The webhook failed")]],
    [el("span", { class: "unseen" }, "Action"), (alarm) => el("button", { class: "button quiet", onclick: () => show(alarm) }, "Show on map"), "num"],
  ];
  const faultColumns = [
    ["Since", ({ raised_at }) => minute(raised_at)],
    ["What", ({ summary }) => summary, "whole"],
    ["Until", ({ closed_at, sensor }) => (closed_at ? minute(closed_at) : sensor ? el("span", { class: "badge unexplained" }, "Open") : "–")],
  ];

  function views({ readings, latest, leakage, notes, held, rests_on }, { alarms, faults }) {
    if (!readings && !alarms.length) {
      return [el("div", { class: "card" }, empty("No readings yet", "Send a file here, or have SCADA post to this model's readings route."))];
    }
    const figures = el(
      "dl",
      { class: "figures monitor-figures" },
      figure("Estimated leakage", leakage.length ? `${flow(leakage.at(-1).flow_lps)} L/s` : "–"),
      figure("Leaks running", alarms.filter(isRunning).length),
      figure("Sensors at fault", faults.filter((fault) => fault.sensor && !fault.closed_at).length),
      figure("Latest reading", minute(latest) || "–"),
    );
    const listed = (columns, rows) => el("div", { class: "scrolls stacks" }, table(columns, rows.toReversed()));
    const width = Math.max(Math.min(root.clientWidth - 82, 1238), 280);
    return [
      ...notes.map((text) => notice(text, "warning")),
      ...(held ? [heldCard(held)] : []),
      card("Leakage", figures, leakage.length > 1 && timeline(leakage, alarms, { width, onpick: show })),
      card("Alarms", alarms.length ? listed(alarmColumns, alarms) : empty("No alarms", `No leak has been found in the readings so far. ${rests_on?.summary ?? ""}`)),
      ...(faults.length ? [card("Sensor faults and other changes", listed(faultColumns, faults))] : []),
    ];
  }

  async function load() {
    if (!model) return;
    const isLatest = turn();
    const answers = await Promise.all(["/monitor", "/alarms"].map((route) => api(modelPath(model.name, route))));
    const state = JSON.stringify([answers, root.clientWidth]);
    if (!isLatest() || state === shown) return; // drawing again would take the focus
    const focused = document.activeElement?.getAttribute("aria-label");
    shown = state;
    sample.hidden = !answers[0].has_sample || answers[0].readings > 0;
    forget.hidden = !answers[0].readings;
    operations.show(answers[0].operations, answers[0].latest);
    content.replaceChildren(...views(...answers));
    [...content.querySelectorAll("[aria-label]")].find((node) => node.getAttribute("aria-label") === focused)?.focus();
  }

  // The masthead already says when the service does not answer.
  const refresh = () => root.hidden || load().catch(() => {});
  setInterval(refresh, REFRESH_MS);
  let resizing;
  addEventListener("resize", () => (clearTimeout(resizing), (resizing = setTimeout(refresh, 200))));

  return {
    open(chosen) {
      if (!chosen || chosen.name !== model?.name) {
        shown = null;
        messages.replaceChildren();
        content.replaceChildren(chosen ? waiting("Loading…") : empty("No model chosen"));
      }
      model = chosen;
      load().catch(fail);
    },
  };
}

// The Survey view: a district's readings go in as a job, and its report and calibrated model come out.
import { api, filledFields, request } from "./api.js";
import { el, empty, field, localTime, notice, saveFile, turns, waiting } from "./dom.js";

const POLL_MS = 500;
const STATUSES = { queued: "Queued", running: "Surveying", succeeded: "Done", failed: "Failed", cancelled: "Cancelled" };
const FILES = [
  ["report.html", "Report"],
  ["work-order.html", "Work orders"],
  ["calibrated.inp", "Calibrated model"],
  ["calibrated-changes.txt", "List of changes"],
  ["leaks.gpkg", "GeoPackage"],
  ["", "JSON"],
];

const isOpen = (job) => job.status === "queued" || job.status === "running";
const text = (name, placeholder, more = {}) => el("input", { name, placeholder, autocomplete: "off", ...more });

function surveyForm(start) {
  const orders = [["", "Tell from the file"], ["true", "3 April"], ["false", "March 4"]];
  const form = el(
    "form",
    { class: "card stack", onsubmit: (event) => (event.preventDefault(), start("", filledFields(form))) },
    el("div", {}, el("h2", {}, "Survey a district"), el("p", { class: "muted" }, "Finds leaks that have run for long and shut valves, and calibrates the model. It needs no trained model and no leak-free readings.")),
    field("The district's network (.inp)", el("input", { type: "file", name: "network", accept: ".inp", required: true })),
    field("Loggers and meters", el("input", { type: "file", name: "sensors", required: true }), "A sensors file, with the columns tag, kind, element and unit. List the inlet's meter too."),
    field("The loggers' files", el("input", { type: "file", name: "readings", multiple: true, required: true }), "A week is best; a whole day is the least."),
    field("Legitimate night use in L/s", text("night_use_lps", "From the model's pattern", { type: "number", min: 0, step: "any" })),
    field("Service connections", text("connections", "For the leakage index (ILI)", { type: "number", min: 1 })),
    el(
      "details",
      {},
      el("summary", { class: "button quiet" }, "More options"),
      el(
        "div",
        { class: "stack" },
        field("Sizes of the leaks in L/s", text("leak_lps", "0.3:1.5")),
        field("The district's time zone", text("timezone", "Europe/London")),
        field("System of the coordinates", text("crs", "EPSG:27700")),
        field("The date 03/04/2025 is", el("select", { name: "dayfirst" }, orders.map(([value, label]) => el("option", { value }, label)))),
        field("Headings of the columns", text("columns", "time=Logged,tag=Site,value=Average")),
      ),
    ),
    el("div", { class: "problem" }),
    el("div", { class: "row" }, el("button", { class: "button primary" }, "Start the survey"), el("button", { type: "button", class: "button", onclick: () => start("/sample") }, "Survey the sample estate")),
  );
  return form;
}

export function mountSurvey(root, page) {
  const turn = turns();
  const form = surveyForm(start);
  const list = el("div");
  const overview = el("div", { class: "columns" }, form, el("div", { class: "card" }, el("h2", {}, "Surveys"), list));
  const [back, actions, holder] = [el("a", { class: "button" }, "‹ Surveys"), el("div", { class: "row" }), el("div", { id: "survey" })];
  const toolbar = el("div", { class: "toolbar" }, back, actions);
  root.append(overview, toolbar, holder);
  let timer = 0;

  const fail = (error) => (overview.hidden ? holder : form.querySelector(".problem")).replaceChildren(notice(error.message, "error"));

  async function start(path, body) {
    form.querySelector(".problem").replaceChildren();
    form.inert = true;
    await api(`/v1/surveys${path}`, { method: "POST", body }).then(({ id }) => page.go("survey", { id }), fail);
    form.inert = false;
  }

  function row(job) {
    const remove = () => confirm(`Delete the survey of ${job.network}?`) && request(`/v1/surveys/${job.id}`, { method: "DELETE" }).then(() => show(), fail);
    return el(
      "div",
      { class: "job" },
      el(
        "div",
        { class: "row" },
        el("span", { class: `badge ${job.status}` }, STATUSES[job.status]),
        el("a", { href: page.address("survey", { id: job.id }) }, job.network),
        el("time", {}, localTime(job.created_at)),
        !isOpen(job) && el("button", { class: "button quiet", onclick: remove }, "Delete"),
      ),
    );
  }

  async function showList(isLatest) {
    const { jobs } = await api("/v1/surveys");
    const shown = String(jobs.map((job) => job.id + job.status));
    if (!isLatest()) return false;
    if (list.dataset.shown !== shown) list.replaceChildren(...(jobs.length ? jobs.map(row) : [empty("No surveys yet")]));
    list.dataset.shown = shown;
    return jobs.some(isOpen);
  }

  async function showOne(id, isLatest) {
    const job = await api(`/v1/jobs/${encodeURIComponent(id)}`);
    if (!isLatest()) return false;
    if (isOpen(job)) {
      const cancel = () => api(`/v1/jobs/${job.id}`, { method: "DELETE" }).catch(fail);
      if (!actions.children.length) {
        actions.append(el("button", { class: "button", onclick: cancel }, "Cancel"));
        holder.replaceChildren(waiting(`Surveying ${job.network}…`, "This takes some seconds, or minutes on a large network."));
      }
      return true;
    }
    actions.replaceChildren();
    if (job.status !== "succeeded") throw new Error(job.error ?? "This survey was cancelled.");
    const path = `/v1/surveys/${job.id}`;
    const [found, srcdoc] = await Promise.all([api(path), request(`${path}/report.html`).then((response) => response.text())]);
    if (!isLatest()) return false;
    const stem = job.network.replace(/\.inp$/i, "");
    for (const [file, label] of FILES.filter(([file]) => file !== "work-order.html" || found.leaks.length)) {
      const save = () => request(file ? `${path}/${file}` : path).then(async (response) => saveFile(await response.blob(), `${stem}-${file || "survey.json"}`), fail);
      actions.append(el("button", { class: "button", "aria-label": `Save ${label}`, onclick: save }, `↓ ${label}`));
    }
    holder.replaceChildren(el("iframe", { title: "Report of the survey", sandbox: true, srcdoc }));
    return false;
  }

  /** Without an ID, the form and the list. */
  function show(id) {
    const isLatest = turn();
    root.classList.toggle("report", Boolean(id));
    overview.hidden = Boolean(id);
    toolbar.hidden = holder.hidden = !id;
    for (const part of [actions, holder]) part.replaceChildren();
    clearTimeout(timer);
    (async function poll() {
      const again = await (id ? showOne(id, isLatest) : showList(isLatest)).catch((error) => isLatest() && fail(error));
      if (again && !root.hidden) timer = setTimeout(poll, POLL_MS);
    })();
  }

  return {
    open(model, { id }) {
      back.href = page.address("survey");
      show(id);
    },
  };
}

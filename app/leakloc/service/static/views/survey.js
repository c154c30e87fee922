// A survey of files of one's own choice: it goes in as a job, and its report and calibrated model come out.
import { api, download, request } from "../kit/api.js";
import { card, el, empty, fill, framed, localTime, notice } from "../kit/dom.js";
import { action, columnsField, crsField, dateOrderField, fileField, form, leakSizesField, numberField, options, timezoneField } from "../kit/forms.js";
import { follow, isOpen, jobBadge } from "../kit/jobs.js";

const REFRESH_S = 3;
const FILES = [["report.html", "Report"], ["work-order.html", "Work orders"], ["calibrated.inp", "Calibrated model"], ["calibrated-changes.txt", "List of changes"], ["leaks.gpkg", "GeoPackage"], ["", "JSON"]];

function surveyForm(page) {
  const start = (path, body) => api(`/v1/surveys${path}`, { method: "POST", body }).then(({ id }) => page.go("survey", { id }));
  return form(
    { class: "card stack" },
    (body) => start("", body),
    el("div", {}, el("h1", {}, "Survey"), el("p", { class: "muted" }, "Finds leaks that have run for long and shut valves, and calibrates the model. A district does this by itself, on its first week.")),
    fileField("EPANET network (.inp)", "network", { accept: ".inp", required: true }),
    fileField("Sensors", "sensors", { required: true }, "With the columns tag, kind, element and unit. List the inlet's meter too."),
    fileField("Loggers' files", "readings", { multiple: true, required: true }, "A week is best; a whole day is the least."),
    el("div", { class: "fields" }, numberField("Legitimate night use, L/s", "night_use_lps"), numberField("Connections", "connections", { min: 1, step: 1 })),
    options("Options", leakSizesField(), timezoneField(), crsField(), dateOrderField(), columnsField()),
    el("div", { class: "row top" }, el("button", { class: "button primary" }, "Start the survey"), action("Survey the sample estate", () => start("/sample"))),
  );
}

async function showList(page) {
  const list = el("div");
  let loaded = null;

  function row(job) {
    const remove = action("Delete", () => api(`/v1/surveys/${job.id}`, { method: "DELETE" }).then(load), { kind: "quiet", ask: `Delete the survey of ${job.network}?` });
    const link = el("a", { href: page.address("survey", { id: job.id }) }, job.network);
    return el("div", { class: "job" }, el("div", { class: "row" }, jobBadge(job), link, el("time", {}, localTime(job.created_at)), !isOpen(job) && remove));
  }

  async function load() {
    const { jobs } = await api("/v1/surveys");
    if (loaded !== (loaded = String(jobs.map((job) => job.id + job.status)))) fill(list, jobs.length ? jobs.map(row) : empty("No surveys yet"));
  }

  await load();
  page.every(REFRESH_S, load);
  return el("div", { class: "page" }, el("div", { class: "columns" }, surveyForm(page), card("Surveys", list)));
}

async function showOne(page, id) {
  const [job, path] = [await api(`/v1/jobs/${id}`), `/v1/surveys/${id}`];
  const [files, progress] = [el("div", { class: "row" }), el("div", { class: "card" })];
  const holder = el("div", { class: "framed" }, el("div", { class: "page narrow" }, progress));

  async function showResult() {
    if ((await follow(page, progress, job, `Survey of ${job.network}`))?.status !== "succeeded") return;
    const [{ leaks }, report] = await Promise.all([api(path), request(`${path}/report.html`)]);
    const save = ([file, label]) =>
      action(`↓ ${label}`, () => download(file ? `${path}/${file}` : path, `${job.network.replace(/\.inp$/i, "")}-${file || "survey.json"}`), { reads: true, name: `Save ${label}` });
    fill(files, FILES.filter(([file]) => file !== "work-order.html" || leaks.length).map(save));
    fill(holder, await framed("Report of the survey", report));
  }

  showResult().catch((error) => fill(progress, notice(error.message, "error")));
  return el("div", { class: "with-toolbar" }, el("div", { class: "toolbar" }, el("a", { class: "button", href: page.address("survey") }, "‹ Surveys"), files), holder);
}

export const showSurvey = (page) => (page.params.id ? showOne(page, encodeURIComponent(page.params.id)) : showList(page));

// The Models view: upload a network, follow its job, and roll back.
import { api, filledFields, modelPath } from "./api.js";
import { byId, el, empty, localTime, notice, table, turns } from "./dom.js";

const [BUSY_POLL_MS, IDLE_POLL_MS] = [400, 5000];
const STATUSES = { queued: "Queued", running: "Training", succeeded: "Done", failed: "Failed", cancelled: "Cancelled" };

const isOpen = (job) => job.status === "queued" || job.status === "running";

function jobRow(job, cancel) {
  const outcome = job.unchanged ? `Nothing has changed: version ${job.version} was active already.` : `Trained version ${job.version}.`;
  return el(
    "div",
    { class: "job", "data-status": job.status },
    el(
      "div",
      { class: "row" },
      el("span", { class: `badge ${job.status}` }, STATUSES[job.status]),
      el("strong", {}, job.model),
      el("time", {}, localTime(job.created_at)),
      isOpen(job) && el("button", { class: "button quiet", onclick: cancel }, "Cancel"),
    ),
    job.status === "running" && [el("progress", { "aria-label": `Training ${job.model}` }), el("small", {}, "Starting")],
    job.status === "succeeded" && el("small", {}, outcome),
    job.error && el("p", { class: "notice error" }, job.error),
    job.warnings.map((text) => notice(text, "warning")),
  );
}

export function mountTraining({ refreshModels }) {
  const form = byId("training");
  const [jobsTurn, versionsTurn] = [turns(), turns()];
  let rows = new Map(); // kept while a job's status lasts, so that its button keeps the focus
  let model = null;
  let timer = 0;

  const fail = (error) => byId("training-error").replaceChildren(notice(error.message, "error"));

  function showJobs(jobs) {
    const before = rows;
    rows = new Map();
    for (const job of jobs) {
      const key = `${job.id} ${job.status}`;
      const cancel = () => api(`/v1/jobs/${job.id}`, { method: "DELETE" }).then(pollJobs, fail);
      const row = before.get(key) ?? jobRow(job, cancel);
      rows.set(key, row);
      if (job.progress) {
        const { stage, done, total } = job.progress;
        const bar = row.querySelector("progress");
        if (total > 1) Object.assign(bar, { max: total, value: done });
        else bar.removeAttribute("value"); // a stage of one step has no share to show
        row.querySelector("small").textContent = total > 1 ? `${stage}: ${done} of ${total}` : stage;
      }
    }
    if (!jobs.length) byId("jobs").replaceChildren(empty("No jobs yet", "Upload a network to start one."));
    else if (String([...rows.keys()]) !== String([...before.keys()])) {
      byId("jobs").replaceChildren(...rows.values());
      refreshModels();
    }
  }

  async function pollJobs() {
    clearTimeout(timer);
    const isLatest = jobsTurn();
    // The masthead says so when the service is out of reach.
    const { jobs } = await api("/v1/jobs?limit=8").catch(() => ({}));
    if (!isLatest()) return;
    if (jobs) showJobs(jobs);
    const busy = jobs?.some(isOpen);
    if (busy || !byId("view-training").hidden) timer = setTimeout(pollJobs, busy ? BUSY_POLL_MS : IDLE_POLL_MS);
  }

  async function showVersions() {
    const isLatest = versionsTurn();
    byId("versions-title").textContent = model ? `Versions of ${model.name}` : "Versions";
    if (!model) return byId("versions").replaceChildren(empty("No model chosen"));
    const { name } = model;
    const { versions } = await api(modelPath(name, "/versions"));
    const activate = ({ version }) =>
      confirm(`Make version ${version} of ${name} answer every client from now on?`) &&
      api(modelPath(name, "/rollback"), { method: "POST", json: { version } }).then(refreshModels, fail);
    const state = (entry) =>
      entry.active
        ? el("span", { class: "badge succeeded" }, "Active")
        : el("button", { class: "button quiet", onclick: () => activate(entry) }, "Make active");
    const columns = [
      ["Version", (entry) => el("code", {}, entry.version)],
      ["Added", (entry) => localTime(entry.created_at)],
      ["State", state, "num"],
    ];
    if (isLatest()) byId("versions").replaceChildren(table(columns, versions));
  }

  form.onsubmit = async (event) => {
    event.preventDefault();
    const button = form.querySelector("button");
    const body = filledFields(form);
    body.delete("name");
    byId("training-error").replaceChildren();
    Object.assign(button, { disabled: true, textContent: "Uploading…" });
    await api(modelPath(form.elements.name.value.trim(), "/train"), { method: "POST", body }).then(pollJobs, fail);
    Object.assign(button, { disabled: false, textContent: "Start training" });
  };

  return {
    open(chosen, { models, unreadable }) {
      model = chosen;
      byId("model-names").replaceChildren(...models.map(({ name }) => el("option", { value: name })));
      byId("unreadable").replaceChildren(...unreadable.map(({ name, problem }) => notice(`The folder ${name} cannot be read: ${problem}`, "warning")));
      showVersions().catch(fail);
      pollJobs();
    },
  };
}

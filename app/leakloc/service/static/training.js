// The Models view: upload a network, and follow its job.
import { api, filledFields, modelPath } from "./api.js";
import { byId, el, empty, localTime, notice, turns } from "./dom.js";
import { mountSite } from "./site.js";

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

export function mountTraining(root, page) {
  const form = byId("training");
  const showSite = mountSite(byId("site"), page);
  const jobsTurn = turns();
  const started = new Set(); // the jobs that this page is waiting for
  let rows = new Map(); // kept while a job's status lasts, so that its button keeps the focus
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
      const done = jobs.find((job) => job.status === "succeeded" && started.delete(job.id));
      page.refreshModels().then(() => done && page.choose(done.model));
    }
  }

  async function pollJobs() {
    clearTimeout(timer);
    const isLatest = jobsTurn();
    // The masthead says so when the service is out of reach.
    const { jobs } = await api("/v1/jobs?limit=8").catch(() => ({}));
    if (!isLatest()) return;
    if (jobs) showJobs(jobs.filter((job) => job.kind === "training"));
    const busy = jobs?.some(isOpen);
    if (busy || !root.hidden) timer = setTimeout(pollJobs, busy ? BUSY_POLL_MS : IDLE_POLL_MS);
  }

  form.onsubmit = async (event) => {
    event.preventDefault();
    const button = form.querySelector("button");
    const body = filledFields(form);
    body.delete("name");
    byId("training-error").replaceChildren();
    Object.assign(button, { disabled: true, textContent: "Uploading…" });
    await api(modelPath(form.elements.name.value.trim(), "/train"), { method: "POST", body }).then(({ id }) => (started.add(id), pollJobs()), fail);
    Object.assign(button, { disabled: false, textContent: "Start training" });
  };

  return {
    open(model) {
      const { models, unreadable } = page.listing;
      byId("model-names").replaceChildren(...models.map(({ name }) => el("option", { value: name })));
      byId("unreadable").replaceChildren(...unreadable.map(({ name, problem }) => notice(`The folder ${name} cannot be read: ${problem}`, "warning")));
      showSite(model);
      pollJobs();
    },
  };
}

// Jobs of the service, and their progress.
import { api, NoAnswer } from "./api.js";
import { el, fill, localTime, notice, warnings } from "./dom.js";
import { action } from "./forms.js";

const POLL_MS = 600;
const STATUSES = { queued: "Queued", running: "Working", succeeded: "Done", failed: "Failed", cancelled: "Cancelled" };

export const isOpen = (job) => job.status === "queued" || job.status === "running";

export const jobBadge = ({ status }) => el("span", { class: `badge ${status}` }, STATUSES[status]);

function progressOf({ status, progress }) {
  const { stage = status === "queued" ? "Waiting for its turn" : "Starting", done, total } = progress ?? {};
  const share = total > 1 && { max: total, value: done };
  return [el("progress", { "aria-label": "Progress", ...share }), el("small", {}, share ? `${stage}: ${done} of ${total}` : stage)];
}

/** Shows a job in `holder` until it ends, and then gives it. It gives null if the user has left the view. */
export async function follow(page, holder, job, title = job.model) {
  const progress = el("div");
  const cancel = action("Cancel", () => api(`/v1/jobs/${job.id}`, { method: "DELETE" }).then(() => null), { kind: "quiet" });
  const [badge, time] = [el("span"), el("time", {}, localTime(job.created_at))];
  fill(holder, el("div", { class: "job" }, el("div", { class: "row" }, badge, el("strong", {}, title), time, cancel), progress));
  while (page.isUp()) {
    fill(badge, jobBadge(job));
    if (!isOpen(job)) {
      cancel.remove();
      fill(progress, job.error && notice(job.error, "error"), warnings(job.warnings));
      return job;
    }
    fill(progress, progressOf(job));
    await new Promise((done) => setTimeout(done, job.status === "running" ? POLL_MS : 2 * POLL_MS));
    job = await api(`/v1/jobs/${job.id}`).catch((error) => (error instanceof NoAnswer ? job : Promise.reject(error)));
  }
  return null;
}

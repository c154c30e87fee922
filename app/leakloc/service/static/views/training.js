// Train a model from files of one's own choice, and see the latest jobs.
import { api, modelPath } from "../kit/api.js";
import { card, el, empty } from "../kit/dom.js";
import { checkField, columnsField, crsField, dateOrderField, fileField, form, leakSizesField, options, submitButton, textField, timezoneField } from "../kit/forms.js";
import { follow } from "../kit/jobs.js";

export async function showTraining(page) {
  const none = empty("No jobs yet");
  const list = el("div", { class: "stack close" }, none);

  async function showJob(job) {
    const holder = el("div");
    none.remove();
    list.prepend(holder);
    if ((await follow(page, holder, job))?.status !== "succeeded") return;
    holder.append(el("a", { href: page.address("setup", { model: job.model }) }, `Open ${job.model}`));
  }

  async function start(body, node) {
    const name = body.get("name").trim();
    body.delete("name");
    showJob(await api(modelPath(name, "/train"), { method: "POST", body })).catch(() => {});
    node.reset();
  }

  const { jobs } = await api("/v1/jobs?limit=8");
  for (const job of jobs.filter(({ kind }) => kind !== "survey").toReversed()) showJob(job).catch(() => {});
  const fields = [
    el("div", {}, el("h1", {}, "Train by hand"), el("p", { class: "muted" }, "For a reference of your own choice. Under an existing name, the present version answers until the new one is ready.")),
    textField("Name", "name", { required: true, maxlength: 128, value: page.name }),
    fileField("EPANET network (.inp)", "network", { accept: ".inp", required: true }),
    fileField("Sensors", "sensors", {}, "Columns tag, kind, element, unit, sigma. Without it, every junction has a pressure sensor."),
    fileField("Reference readings", "reference", { multiple: true }, "From a time without a leak. They show sensor offsets and where the model is off."),
    options("Options", leakSizesField(), timezoneField(), crsField(), dateOrderField(), columnsField(), checkField("Exact", { name: "exact" }, "Only for readings simulated from this very network.")),
    submitButton("Start training"),
  ];
  return el("div", { class: "page" }, el("div", { class: "columns" }, form({ class: "card stack" }, start, fields), card("Jobs", list)));
}

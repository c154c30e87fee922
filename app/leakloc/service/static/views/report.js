// A model's accuracy: how its search areas did, in simulation and in the street, and its RMSE report.
import { api, download, modelPath, request } from "../kit/api.js";
import { el, fill, framed, grouped, notice, percent, waiting } from "../kit/dom.js";
import { action } from "../kit/forms.js";
import { scoreLine } from "../search/summary.js";

export async function showReport(page) {
  const path = (format) => modelPath(page.name, `/report?format=${format}`);
  const [areas, holder] = [el("h2"), el("div", { class: "framed" }, waiting("Preparing the report…", "Each version is tested once, which can take a while on a large network."))];
  const save = (format) => action(`Save as ${format.toUpperCase()}`, () => download(path(format), `${page.name}-report.${format}`), { reads: true });

  async function load() {
    fill(holder, await framed("RMSE report", await request(path("html"))));
    const { field } = await api(path("json")); // a model for exact readings is not tested on this
    areas.textContent = field ? `In simulation, the search area held ${percent(field.area_coverage)} of leaks, in ${grouped(field.area_m)} m of pipe on average.` : "";
  }

  const lead = el("div", { class: "lead" }, areas, await scoreLine(page.name), el("small", {}, "The report below is on simulated leaks that the model was not trained on."));
  load().catch((error) => fill(holder, notice(error.message, "error")));
  return el("div", { class: "with-toolbar" }, el("div", { class: "toolbar" }, lead, save("html"), save("json")), holder);
}

// The Accuracy view: the model's RMSE report.
import { modelPath, request } from "./api.js";
import { scoreLine } from "./crew.js";
import { byId, el, empty, grouped, notice, percent, saveFile, turns, waiting } from "./dom.js";

/** What a crew would have walked. A model for exact readings is not tested on this. */
function simulatedAreas({ field }) {
  if (!field) return "";
  return el("h2", {}, `In simulation, the search area held ${percent(field.area_coverage)} of leaks, in ${grouped(field.area_m)} m of pipe on average.`);
}

export function mountReport(root) {
  const holder = byId("report");
  const turn = turns();
  const areas = el("div");
  let model = null;

  const fetchReport = (format) => request(modelPath(model.name, `/report?format=${format}`));
  const fail = (error) => holder.replaceChildren(notice(error.message, "error"));

  for (const button of root.querySelectorAll("[data-format]")) {
    const { format } = button.dataset;
    button.onclick = () => {
      const name = model && `${model.name}-report.${format}`;
      if (name) fetchReport(format).then(async (response) => saveFile(await response.blob(), name), fail);
    };
  }

  return {
    async open(chosen) {
      const simulated = el("small", {}, "The report below is on simulated leaks that the model was not trained on.");
      byId("report-lead").replaceChildren(areas, chosen ? scoreLine(chosen.name) : "", simulated);
      if (chosen === model && holder.querySelector("iframe")) return;
      model = chosen;
      const isLatest = turn();
      areas.replaceChildren();
      if (!model) return holder.replaceChildren(empty("No model chosen"));
      holder.replaceChildren(waiting("Preparing the report…", "Each version is tested once, which can take a while on a large network."));
      try {
        const srcdoc = await (await fetchReport("html")).text();
        const figures = isLatest() && (await (await fetchReport("json")).json());
        if (!isLatest()) return;
        areas.replaceChildren(simulatedAreas(figures));
        holder.replaceChildren(el("iframe", { title: "RMSE report", sandbox: true, srcdoc }));
      } catch (error) {
        if (isLatest()) fail(error);
      }
    },
  };
}

// The page: which model is chosen, which view is up, and whether the service answers.
import { api } from "./api.js";
import { byId, el } from "./dom.js";
import { mountHistory } from "./history.js";
import { mountLocate } from "./locate.js";
import { mountMonitor } from "./monitor.js";
import { mountPipelinePanel } from "./pipeline.js";
import { mountReport } from "./report.js";
import { mountTabs } from "./tabs.js";
import { mountTraining } from "./training.js";

const STORED_MODEL = "leakloc-model";
const REFRESH_MS = 10_000;

const choice = byId("model");
let listing = { models: [], unreadable: [] };
let model = null;
let view = null;

const locate = mountLocate({ pinpoint });
const pipeline = mountPipelinePanel(byId("view-pipeline"), api);
const views = {
  history: mountHistory({ showOnMap }),
  monitor: mountMonitor(byId("view-monitor"), { showOnMap }),
  report: mountReport(),
  training: mountTraining({ refreshModels }),
};
const openView = mountTabs((name) => {
  view = name;
  updateView();
});

function updateView() {
  views[view]?.open(model, listing);
}

function showOnMap(result, origin) {
  openView("locate");
  locate.show(result, origin);
}

function pinpoint({ id, length_m, diameter_mm }) {
  openView("pipeline");
  pipeline.prefill({ pipe: id, length_m, diameter_mm });
}

function choose(name) {
  const chosen = listing.models.find((entry) => entry.name === name) ?? listing.models[0] ?? null;
  choice.value = chosen?.name ?? "";
  if (model && chosen?.name === model.name && chosen.version === model.version) return;
  model = chosen;
  document.title = model ? `${model.name} · leakloc` : "leakloc";
  locate.setModel(model);
  updateView();
}

function showConnection(problem) {
  const [state, text] = problem ? ["down", "Not connected"] : ["up", "Connected"];
  if (byId("connection").textContent === text) return;
  Object.assign(byId("connection"), { className: `connection ${state}`, textContent: text });
  Object.assign(byId("trouble"), { hidden: !problem, textContent: problem ?? "" });
}

/** Another client may retrain, add or remove a model at any time. */
async function refreshModels() {
  try {
    listing = await api("/v1/models");
  } catch (error) {
    return showConnection(error.message);
  }
  showConnection(null);
  const names = listing.models.map((entry) => entry.name);
  if (String(names) !== String([...choice.options].map((option) => option.value))) {
    choice.replaceChildren(...names.map((name) => el("option", { value: name }, name)));
  }
  choose(model?.name ?? localStorage.getItem(STORED_MODEL));
}

async function keepRefreshing() {
  await refreshModels();
  setTimeout(keepRefreshing, REFRESH_MS);
}

choice.addEventListener("change", () => {
  localStorage.setItem(STORED_MODEL, choice.value);
  choose(choice.value);
});
openView(location.hash.slice(1));
keepRefreshing();

// What a crew's link opens: one leak's search, and a form to report on it. The key is the part after the #.
import { api, NoAnswer } from "../kit/api.js";
import { byId, el, fill, notice, waiting } from "../kit/dom.js";
import { stored } from "../kit/storage.js";
import { NetworkMap } from "../map/map.js";
import { Network } from "../map/network.js";
import { reportPanel } from "../search/reports.js";
import { directions, searchSummary } from "../search/summary.js";

const [PATIENCE_MS, RETRY_MS] = [15_000, 5000];

const [key, main] = [location.hash.slice(1), document.querySelector("main")];
const kept = stored(`crew ${key}`, null);
const call = (path, options) => api(`/v1/crew${path}`, { ...options, key, patienceMs: PATIENCE_MS });
const [map, summary] = [new NetworkMap(), el("div")];
let panel = null;

function show(job) {
  const { district, leak, assignment, search, own_reports, network, tiles } = job;
  kept.set(job);
  document.title = byId("trail").textContent = `${district}, leak ${leak}`;
  map.setNetwork(new Network(network), { tiles });
  fill(summary, searchSummary(search, { origin: assignment, more: directions(search) }));
  if (!panel) {
    panel = reportPanel({ map, storedAs: `crew ${key}`, call, onAnswer: show });
    fill(main, el("div", { class: "beside-map" }, map.frame, el("div", { class: "answer" }, summary, panel.node)));
  }
  panel.show(search, own_reports);
}

async function load() {
  try {
    show(await call(""));
  } catch (error) {
    if (error instanceof NoAnswer || error.status >= 500) return setTimeout(load, RETRY_MS);
    kept.set(null);
    fill(main, el("div", { class: "page" }, notice(error.message, "error")));
  }
}

async function keepForm() {
  await navigator.serviceWorker.register("crew-worker.js", { scope: "crew" });
  const files = performance.getEntriesByType("resource").map(({ name }) => name);
  (await navigator.serviceWorker.ready).active.postMessage([...new Set([location.href.split("#")[0], ...files])]);
}

addEventListener("hashchange", () => location.reload());
if (kept.get()) show(kept.get());
else fill(main, waiting("Loading…"));
load();
if (navigator.serviceWorker) keepForm().catch(() => {}); // the form works without, while it stays open

// A leak's own page: its search and the crew's reports, its record, its field tests and its evidence.
import { api, findingPath, nullIfLacking } from "../kit/api.js";
import { badge, el, figure, fill, flow, minute, notice, section, stateOf } from "../kit/dom.js";
import { action } from "../kit/forms.js";
import { serviceAddress } from "../kit/navigation.js";
import { NetworkMap } from "../map/map.js";
import { reportPanel } from "../search/reports.js";
import { directions, exportButtons, searchSummary } from "../search/summary.js";
import { sourceOf, statusOf } from "./district.js";
import { evidenceOf } from "./leak-evidence.js";
import { recordForm } from "./leak-record.js";
import { pipeTestList } from "./pipeline.js";
import { stepTestPanel } from "./step-tests.js";

const REFRESH_S = 15;

function crewLink(page, path) {
  async function make() {
    const address = serviceAddress() + (await api(`${path}/crew-link`, { method: "PUT" })).path;
    const input = el("input", { readonly: true, value: address, "aria-label": "The crew's link", onfocus: () => input.select() });
    // The clipboard is closed to pages that come over plain HTTP.
    const copy = navigator.clipboard && action("Copy", () => navigator.clipboard.writeText(address).then(() => el("small", {}, "Copied")));
    const revoke = () => api(`${path}/crew-link`, { method: "DELETE" }).then(() => fill(holder, notice("The link no longer works.")));
    fill(
      holder,
      el("div", { class: "row link" }, input, copy, action("Revoke", revoke, { kind: "quiet danger", ask: "Revoke the link? Reports that a crew has not yet sent will be refused." })),
      el("small", {}, "It shows this search and takes reports on it, and can do nothing else. The work order now has it as a QR code."),
      !page.access.needs_key && notice("This service answers only on its own machine, so a phone cannot open the link. Whoever runs it can give it a key and an address.", "warning"),
    );
  }
  const holder = el("div", { class: "outcome" });
  return { button: action("The crew's link", make), holder };
}

function unplacedSummary(leak, origin) {
  return el(
    "section",
    { class: `verdict ${leak.status === "new" ? "leak" : ""}` },
    el("div", { class: "heading" }, badge(statusOf(leak)), el("span", { class: "origin" }, origin)),
    el("h2", {}, leak.flow_lps == null ? `Leak ${leak.id}` : `A leak of about ${flow(leak.flow_lps)} L/s`),
    el("p", { class: "muted" }, "No place is known. That takes the district's network, and pressure loggers."),
  );
}

function endOf({ status, closed_at, saved_lps }) {
  if (status !== "repaired") return null;
  const saving = saved_lps == null ? figure("Saved", "Not yet known", "It takes three nights.") : figure("Saved", `${flow(saved_lps)} L/s`, "by night flow");
  return el("dl", { class: "figures" }, closed_at && figure("Ended", minute(closed_at).slice(0, 10), minute(closed_at).slice(11)), saving);
}

export async function showLeak(page) {
  const path = findingPath(page.name, page.params);
  if (!page.params.leak || !path) throw new Error("This address names no leak.");
  const [map, summary, actions, evidence] = [new NetworkMap(), el("div"), el("div", { class: "row" }), el("div")];
  const fetchState = () => Promise.all([api(path), api(`${path}/search`).catch(nullIfLacking)]);
  const [district, first] = await Promise.all([page.district(), fetchState()]);
  const isPlaced = Boolean(first[1]);
  const [link, record] = [crewLink(page, path), recordForm(path, district, load)];
  const call = (route, options) => api(path + route, { ...options, patienceMs: 60_000 });
  const reports = reportPanel({ map, storedAs: `${path} ${first[0].source}`, call, onAnswer: (search) => (reports.show(search), load().catch(() => {})), isUp: page.isUp });
  const steps = stepTestPanel(page, path, district, map, load);
  let loaded = null;

  function draw([leak, search]) {
    if (loaded === (loaded = JSON.stringify([leak, search]))) return;
    const origin = `Leak ${leak.id} · ${sourceOf(leak)} · ${minute(leak.raised_at)}`;
    fill(summary, search ? searchSummary(search, { origin, status: badge(statusOf(leak)), more: [endOf(leak), actions, link.holder] }) : [unplacedSummary(leak, origin), leak.status === "repaired" && el("section", {}, endOf(leak))]);
    record.show(leak);
    if (!search) return;
    const narrow = stateOf(search) === "leak" && search.search_area.pipes.length > 1 && el("a", { class: "button quiet writes", href: page.address("placement", page.params) }, "Narrow it with loggers");
    fill(actions, el("a", { class: "button primary", href: page.address("order", page.params) }, "Work order"), link.button, directions(search), exportButtons(path, search), narrow);
    reports.show(search);
    steps.setOpen(stateOf(search) === "leak");
  }

  async function load() {
    draw(await fetchState());
  }

  const [pipeTests] = await Promise.all([pipeTestList(page, path), isPlaced && map.load(page.name), isPlaced && steps.load()]);
  draw(first);
  // Drawing again would take the focus from a field.
  page.every(REFRESH_S, async () => document.activeElement.matches("input, textarea, select") || load());
  evidenceOf(page, path, district, ...first, map).then((content) => fill(evidence, content), (error) => fill(evidence, notice(error.message, "error")));
  const panel = el("div", { class: "answer" }, summary, section("Record", null, record.node), isPlaced && [reports.node, steps.node], pipeTests, section("Evidence", null, evidence));
  return isPlaced ? el("div", { class: "beside-map wide" }, map.frame, panel) : el("div", { class: "page narrow" }, el("div", { class: "card bare" }, panel));
}

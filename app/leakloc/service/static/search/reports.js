// The crew's reports on a search: which sections were dry, and where the leak was found. The office has the same form.
import { count, el, fill, localTime, notice, number, section, stateOf } from "../kit/dom.js";
import { action, field, form, select, submitButton } from "../kit/forms.js";
import { stored } from "../kit/storage.js";
import { findFields } from "./find.js";
import { Outbox } from "./outbox.js";
import { sectionList } from "./sections.js";
import { showOnMap } from "./summary.js";

const MISSES = [[0.05, "1 in 20: correlated or dug"], [0.2, "1 in 5: listened"], [0.5, "1 in 2: plastic or noisy"]];
const SETTLING_MS = 700; // after a report, for which a second tap must not land on what has taken the button's place

/** The pipes that are ticked. They outlast a reload. */
class Ticks {
  #watchers = [];

  constructor(storedAs) {
    this.kept = stored(`ticks ${storedAs}`, []);
  }

  get pipes() {
    return this.kept.get();
  }

  set(pipes, ticked) {
    const others = this.pipes.filter((pipe) => !pipes.includes(pipe));
    this.kept.set(ticked ? [...others, ...pipes] : others);
    for (const watcher of this.#watchers) watcher(new Set(this.pipes));
  }

  watch(watcher) {
    this.#watchers.push(watcher);
    watcher(new Set(this.pipes));
  }

  forgetWatchers() {
    this.#watchers = [];
  }
}

const some = (pipes) => (pipes.length > 4 ? `${pipes[0]} and ${count(pipes.length - 1, "other pipe")}` : pipes.join(", "));

function inWords({ outcome, pipes, position_m, in_area, searched }) {
  if (outcome !== "found") return `Nothing found on ${some(pipes)}.`;
  const area = in_area == null ? "" : `, ${in_area ? "inside" : "outside"} the first search area`;
  return `Found on ${pipes[0]}${position_m == null ? "" : ` at ${number(position_m)} m`}${area}.${searched?.length ? ` Nothing found on ${some(searched)}.` : ""}`;
}

/** `call(path, options)` asks a finding's routes. `onAnswer` gets what they answer, and calls `show` again. */
export function reportPanel({ map, storedAs, call, onAnswer, isUp = () => true }) {
  const [node, refusal, ticks] = [el("div", { class: "crew" }), el("div", { class: "outcome" }), new Ticks(storedAs)];
  const note = el("input", { maxlength: 2000, autocomplete: "off" });
  const miss = select({}, MISSES, 0.2);
  let [search, ownReports, find, finding, sentAt] = [null, null, null, null, -Infinity];

  const outbox = new Outbox(storedAs, {
    isUp,
    send: (json, requestKey) => call("/reports", { method: "POST", json, requestKey }),
    onChange({ answer, error, report }) {
      if (answer) return onAnswer(answer);
      if (error) {
        fill(refusal, notice(`Not taken: ${inWords(report)} ${error.message}`, "error"));
        ticks.set(report.searched ?? report.pipes, true);
        note.value ||= report.note ?? "";
      }
      draw();
      if (error) refusal.scrollIntoView({ block: "nearest" });
    },
  });
  node.addEventListener("click", (event) => performance.now() - sentAt < SETTLING_MS && (event.preventDefault(), event.stopPropagation()), true);

  function send(report) {
    const common = { miss_probability: Number(miss.value), note: note.value.trim() || null };
    [note.value, sentAt, finding.open] = ["", performance.now(), false];
    ticks.set(ticks.pipes, false);
    fill(refusal);
    outbox.add({ ...report, ...common });
  }

  function sendDry() {
    if (!ticks.pipes.length) throw new Error("Tick what was searched first.");
    send({ outcome: "nothing_found", pipes: ticks.pipes });
  }

  function findForm() {
    const submit = (fields) => send({ outcome: "found", pipes: [fields.get("pipe").trim()], position_m: Number(fields.get("position_m")), searched: ticks.pipes });
    find = findFields(map, search);
    const content = form({}, submit, find.nodes, el("small", {}, "Any other ticked pipes are reported as dry."), submitButton("Send the find"));
    return el("details", { class: "find writes", ontoggle: () => find.setActive(finding.open) }, el("summary", { class: "button" }, "The leak is found…"), content);
  }

  /** Ticks may be in a folded section, or on pipes that have left the search area. */
  function tickedLine() {
    const [words, clear] = [el("span"), el("button", { type: "button", class: "button quiet", onclick: () => ticks.set(ticks.pipes, false) }, "Clear")];
    const line = el("p", { class: "ticked writes" }, words, clear);
    ticks.watch((ticked) => {
      line.hidden = !ticked.size;
      words.textContent = `Ticked: ${some([...ticked])}`;
    });
    return line;
  }

  function reportRow(report) {
    const undo = () => call(`/reports/${report.id}`, { method: "DELETE" }).then(onAnswer);
    const details = [localTime(report.reported_at), report.note].filter(Boolean).join(" · ");
    const canUndo = !ownReports || ownReports.includes(report.id);
    return el("li", {}, el("div", {}, inWords(report), el("small", {}, details)), canUndo && action("Undo", undo, { kind: "quiet", ask: `Undo this report? ${inWords(report)}` }));
  }

  function draw() {
    const { waiting } = outbox;
    const isOver = search.found || waiting.some(({ outcome }) => outcome === "found");
    finding ??= findForm();
    ticks.forgetWatchers();
    const unsent = waiting.map((report) => el("li", { class: "unsent" }, el("div", {}, inWords(report), el("small", {}, "Not sent yet. It is tried again while this page is open."))));
    const entry = [
      sectionList(search, map, ticks),
      tickedLine(),
      el("div", { class: "fields writes" }, field("Chance of a miss", miss), field("Note on the search", note)),
      action("Report the ticked as dry", sendDry),
      finding,
    ];
    const folded = () => el("details", { open: ticks.pipes.length > 0 || finding.open }, el("summary", {}, "Where it was likeliest"), entry);
    fill(
      node,
      !isOver && section("Sections, in the order to search", null, stateOf(search) === "leak" ? entry : folded()),
      refusal,
      search.reports.length + unsent.length > 0 && section("Reports", null, el("ul", { class: "reports" }, search.reports.map(reportRow), unsent)),
    );
    find.setActive(!isOver && finding.open);
  }

  return {
    node,
    /** `own` are the IDs of the reports that may be undone; by default all may. */
    show(now, own = null) {
      const isFirst = !search;
      [search, ownReports] = [now, own];
      showOnMap(map, search);
      draw();
      if (isFirst) outbox.flush();
    },
  };
}

// What the crew reports of a search, and the site's score.
import { api, modelPath } from "./api.js";
import { count, el, listed, localTime, notice, number, percent, section } from "./dom.js";

const MISSES = [[0.05, "1 in 20: correlated or dug"], [0.2, "1 in 5: listened"], [0.5, "1 in 2: plastic or noisy"]];

/** An element that fills in with how often the search area held the leak. */
export function scoreLine(name) {
  const line = el("p", { class: "muted score" });
  api(modelPath(name, "/score")).then(
    ({ found, in_area, not_found }) => {
      const held = found ? `On this site, the search area held ${in_area} of ${count(found, "leak")} that crews found.` : "No crew has reported a find on this site yet.";
      line.textContent = not_found ? `${held} Searches with no find so far: ${not_found}.` : held;
    },
    () => line.remove(), // the masthead says so when the service is out of reach
  );
  return line;
}

function reportLine(report, undo) {
  const what =
    report.outcome === "found"
      ? `Found on ${report.pipes[0]}, ${report.in_area ? "inside" : "outside"} the first search area.`
      : `Nothing found on ${listed(report.pipes, 8)}.`;
  const details = [localTime(report.reported_at), report.note].filter(Boolean).join(" · ");
  return el("li", {}, el("div", {}, what, el("small", {}, details)), el("button", { type: "button", class: "button quiet", onclick: undo }, "Undo"));
}

/** `path` is the finding's. `onChange(search)` gets the search as it stands after a report. */
export function crewSection(search, { path, model, showPipe, onChange }) {
  const problem = el("div");
  const fail = (error) => (problem.replaceChildren(notice(error.message, "error")), problem.scrollIntoView({ block: "nearest" }));
  async function call(route, options) {
    fields.disabled = true; // a second tap would count the search twice
    await api(`${path}/reports${route}`, options).then(onChange, fail);
    fields.disabled = false;
  }
  const note = el("input", { maxlength: 2000 });
  const miss = el("select", {}, MISSES.map(([value, text]) => el("option", { value, selected: value === 0.2 }, text)));
  const send = (outcome, pipes) =>
    call("", { method: "POST", json: { outcome, pipes, miss_probability: Number(miss.value), note: note.value.trim() || null } });

  const chances = new Map(search.candidates.map(({ pipe, probability }) => [pipe, probability]));
  const boxes = search.walk.map(({ pipe }) => el("input", { type: "checkbox", value: pipe, "aria-label": `Searched ${pipe}` }));
  const steps = search.walk.map(({ pipe, length_m, diameter_mm }, index) => {
    const facts = [`${number(length_m)} m`, `${number(diameter_mm)} mm`, chances.has(pipe) && percent(chances.get(pipe)), search.searched.includes(pipe) && "searched before"];
    return el(
      "li",
      {},
      el("label", { class: "check" }, boxes[index], el("span", {}, `${index + 1}. ${pipe}`, el("small", {}, facts.filter(Boolean).join(" · ")))),
      el("button", { type: "button", class: "button quiet", "aria-label": `Show ${pipe} on the map`, onclick: () => showPipe(pipe) }, "Map"),
      el("button", { type: "button", class: "button quiet", "aria-label": `Found here: ${pipe}`, onclick: () => send("found", [pipe]) }, "Found here"),
    );
  });
  function sendSearched() {
    const pipes = boxes.filter((box) => box.checked).map((box) => box.value);
    if (pipes.length) send("nothing_found", pipes);
    else fail(new Error("Tick the pipes that were searched."));
  }
  function tickAll() {
    const checked = !boxes.every((box) => box.checked);
    for (const box of boxes) box.checked = checked;
  }
  const other = el("input", { required: true, size: 10, autocapitalize: "off", autocomplete: "off" });
  const field = (label, control) => el("label", { class: "field" }, el("span", {}, label), control);

  const fields = el(
    "fieldset",
    { class: "crew" },
    search.reports.length > 0 && el("ul", {}, search.reports.map((report) => reportLine(report, () => call(`/${report.id}`, { method: "DELETE" })))),
    !search.found && [
      el("ol", { class: "walk", "aria-label": "Pipes in walking order" }, steps),
      el("div", { class: "row" }, field("Chance of a miss", miss), field("Note", note)),
      el("button", { type: "button", class: "button", onclick: sendSearched }, "Searched, nothing found"),
      el(
        "form",
        { class: "row", onsubmit: (event) => (event.preventDefault(), send("found", [other.value.trim()])) },
        field("Found on another pipe", other),
        el("button", { class: "button" }, "Record"),
      ),
    ],
    problem,
    scoreLine(model.name),
  );
  return section("The crew's report", !search.found && boxes.length > 1 && el("button", { class: "button quiet", onclick: tickAll }, "Tick all"), fields);
}

// A search area's sections, in the order to search them.
import { count, el, grouped, listed, number, percent } from "../kit/dom.js";

const FIRST_SECTIONS = 12;

function tickBox(pipes, ticks, name) {
  const box = el("input", { type: "checkbox", class: "writes", "aria-label": `Searched ${name}`, onchange: () => ticks.set(pipes, box.checked) });
  ticks.watch((ticked) => {
    const some = pipes.filter((pipe) => ticked.has(pipe)).length;
    Object.assign(box, { checked: some === pipes.length, indeterminate: some > 0 && some < pipes.length });
  });
  return box;
}

function pipeRow(id, search, map, ticks) {
  const [pipe, chance] = [map.network?.pipes.get(id), search.candidates.find((each) => each.pipe === id)?.probability];
  const facts = [pipe?.street, pipe && `${number(pipe.length_m)} m`, pipe && `${number(pipe.diameter_mm)} mm`, chance != null && percent(chance), search.searched.includes(id) && "searched before"];
  return el("li", {}, el("label", { class: "check" }, ticks && tickBox([id], ticks, id), el("span", {}, id, el("small", {}, facts.filter(Boolean).join(" · ")))), map.button([id], id));
}

function sectionRow({ pipes, length_m, probability, streets, fittings }, number, search, map, ticks) {
  const searched = pipes.filter((pipe) => search.searched.includes(pipe)).length;
  const facts = [`${grouped(length_m)} m`, `${percent(probability)} chance`, searched > 0 && `${searched < pipes.length ? "partly " : ""}searched before`];
  const title = `${number}. ${streets.length ? listed(streets, 4) : `${pipes.length > 1 ? "Around pipe" : "Pipe"} ${pipes[0]}`}`;
  const words = el("span", {}, title, el("small", {}, facts.filter(Boolean).join(" · ")), fittings.length > 0 && el("small", {}, `Listen on ${listed(fittings, 12)}`));
  const rows = el("ul");
  const ontoggle = () => rows.firstChild || rows.append(...pipes.map((id) => pipeRow(id, search, map, ticks)));
  return el(
    "li",
    {},
    el("label", { class: "check" }, ticks && tickBox(pipes, ticks, `section ${number}`), words),
    map.button(pipes, `section ${number}`),
    pipes.length > 1 && el("details", { ontoggle }, el("summary", {}, count(pipes.length, "pipe")), rows),
  );
}

/** With `ticks`, each section and pipe can be ticked as searched. */
export function sectionList(search, map, ticks = null) {
  const { search_area: { sections }, enough_sections: enough } = search;
  const chance = sections.slice(0, enough).reduce((sum, { probability }) => sum + probability, 0);
  const mark = el("li", { class: "enough" }, `Most of the chance is used up here: ${percent(chance)}.`);
  const list = (first, last) =>
    el("ul", { class: "sections" }, sections.slice(first, last).map((section, at) => [sectionRow(section, first + at + 1, search, map, ticks), first + at + 1 === enough && enough < sections.length && mark]));
  const rest = sections.length - FIRST_SECTIONS;
  const more = rest > 0 && el("details", { ontoggle: () => more.children.length > 1 || more.append(list(FIRST_SECTIONS)) }, el("summary", {}, count(rest, "more section")));
  return [list(0, FIRST_SECTIONS), more];
}

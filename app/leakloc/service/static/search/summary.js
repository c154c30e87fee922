// A search in a few words and figures, and on the map.
import { api, download, modelPath } from "../kit/api.js";
import { badge, count, el, figure, flow, grouped, notice, number, percent, stateOf, warnings } from "../kit/dom.js";
import { action } from "../kit/forms.js";
import { probabilitiesOf } from "../map/network.js";

const HEADLINES = {
  no_leak: "No leak found",
  unsettled: "A leak is not ruled out",
  unexplained: "The readings are unexplained",
  stopped: "This leak has stopped",
  withdrawn: "This leak is withdrawn",
  dismissed: "This leak was dismissed",
};

/** Of a result or a search. A pipe that is more likely wrong than right must not be announced as the place. */
export function headline(result) {
  const [state, pipe] = [stateOf(result), `pipe ${result.pipe}${result.street ? `, ${result.street}` : ""}`];
  if (state === "found") return `Found on ${pipe}`;
  if (state !== "leak") return HEADLINES[state];
  const [share, pipes] = [probabilitiesOf(result).get(result.pipe), result.search_area.pipes.length];
  if (share >= 0.9) return `Leak on ${pipe}`;
  return share >= 0.5 || pipes === 1 ? `Leak, probably on ${pipe}` : `Leak within ${grouped(result.search_area.length_m)} m of main`;
}

export const directions = (search) =>
  search.navigation && ["leak", "found"].includes(stateOf(search)) && el("div", {}, el("a", { class: "button", href: search.navigation, target: "_blank", rel: "noreferrer" }, "Directions"));

/** `status` replaces the search's own badge, and `more` follows its figures. */
export function searchSummary(search, { origin, status, more } = {}) {
  const [state, { length_m, sections }] = [stateOf(search), search.search_area];
  const figures = [
    search.flow_lps != null && figure("Leak flow", `${flow(search.flow_lps)} L/s`),
    state === "leak" && figure("To search", `${grouped(length_m)} m`, `in ${count(sections.length, "section")}`),
    state === "leak" && search.leak_probability != null && figure("Chance of a leak", percent(search.leak_probability)),
    state === "found" && search.position_m != null && figure("Along the pipe", `${number(search.position_m)} m`),
  ];
  return el(
    "section",
    { class: `verdict ${state}` },
    el("div", { class: "heading" }, status ?? badge(state), el("span", { class: "origin" }, origin)),
    el("h2", {}, headline(search)),
    search.caution && !search.found && notice(search.caution, "warning"),
    figures.some(Boolean) && el("dl", { class: "figures" }, figures),
    more,
    warnings(search.warnings),
  );
}

/** Nothing is coloured as a leak that has stopped, has been found, or was never shown. */
export function showOnMap(map, search) {
  const isOpen = stateOf(search) === "leak";
  map.setResult(isOpen ? search : { ...search, candidates: [], search_area: search.found ? null : search.search_area });
  const sections = isOpen ? search.search_area.sections : [];
  map.setPins(sections.length > 1 ? sections.map(({ pipes }, index) => ({ text: index + 1, point: map.network?.middleOf(pipes) })) : []);
}

/** Without a coordinate system a GeoJSON file lies over no other layer, so it holds the area alone. */
export function exportButtons(path, search) {
  const save = (format) => () => download(`${path}/gis?format=${format}&whole=${format === "gpkg" || search.latitude != null}`, `search-area.${format}`);
  return [action("GeoJSON", save("geojson"), { reads: true, kind: "quiet" }), action("GeoPackage", save("gpkg"), { reads: true, kind: "quiet" })];
}

/** How often the search area held the leak. */
export async function scoreLine(name) {
  const { found, in_area, not_found } = await api(modelPath(name, "/score"));
  const held = found ? `In this district, the search area held ${in_area} of ${found} finds and hydrant tests.` : "No crew has reported a find in this district yet.";
  return el("p", { class: "muted score" }, not_found ? `${held} Searches with no find so far: ${not_found}.` : held);
}

// Make districts from a dropped folder, laid out as for `leakloc run`. What was recognised is shown before it is sent.
import { api, districtPath } from "../kit/api.js";
import { count, el, empty, fill, listed, notice, table } from "../kit/dom.js";
import { chooser, takeDrops } from "../kit/files.js";
import { form, submitButton, textField } from "../kit/forms.js";
import { follow } from "../kit/jobs.js";

const [TABLE, GIS] = ["(csv|xlsx?|tsv|txt)", "(geojson|json|gpkg)"];
const PATTERNS = { network: "[^/]*\\.inp", sensors: `sensors\\.${TABLE}`, readings: "readings/.*", settings: "district\\.toml", operations: `operations\\.${TABLE}`, valves: `valves\\.${TABLE}`, streets: `streets\\.${GIS}`, fittings: `fittings\\.${GIS}` };
const [MOST_FILES, MOST_BYTES] = [900, 100e6]; // that the service takes at once

const roleOf = (path) => Object.keys(PATTERNS).find((role) => new RegExp(`^${PATTERNS[role]}$`, "i").test(path));
const isHidden = (path) => /(^|\/)(\.|~\$|__macosx\/|(thumbs\.db|desktop\.ini)$)/i.test(path);
const within = (files, folder) => files.filter(({ path }) => path.startsWith(`${folder}/`)).map(({ path, file }) => ({ path: path.slice(folder.length + 1), file }));

export const isDistrictFile = ({ path }) => ["network", "sensors"].includes(roleOf(path.split("/").at(-1))) || /\/readings\//i.test(path);

/** A folder is one district, or holds one in each subfolder, with a `district.toml` of defaults beside them. */
function districtsIn(files, name = "", defaults = null) {
  const roles = new Set(files.map(({ path }) => roleOf(path)));
  if (roles.has("sensors") || roles.has("readings") || (roles.has("network") && !files.some(({ path }) => /\/readings\//i.test(path)))) {
    const own = files.filter(({ path }) => !path.startsWith("leakloc/")).map((each) => ({ ...each, role: roleOf(each.path) }));
    return [{ name, files: defaults ? [...own, { ...defaults, role: "defaults" }] : own }];
  }
  const folders = new Set(files.filter(({ path }) => path.includes("/")).map(({ path }) => path.split("/")[0]));
  const shared = files.find(({ path }) => roleOf(path) === "settings");
  return [...folders].filter((folder) => folder !== "leakloc").sort().flatMap((folder) => districtsIn(within(files, folder), folder, shared));
}

const usableName = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").replace(/[^\w.-]+/g, "-").replace(/^[\W_]+/, "").slice(0, 64);
const withRole = ({ files }, role) => files.filter((each) => each.role === role);

function problemOf(district) {
  const twice = Object.keys(PATTERNS).find((role) => role !== "readings" && withRole(district, role).length > 1);
  return twice && `It is not clear which of ${withRole(district, twice).map(({ path }) => path).join(", ")} is meant. Keep one.`;
}

/** The first has the district's own files. The oldest readings go first, so that a correction stands. */
function requestsFor(district) {
  const bodies = [new FormData()];
  let [files, bytes] = [0, 0];
  const own = district.files.filter(({ role }) => role && role !== "readings");
  for (const { role, path, file } of [...own, ...withRole(district, "readings").sort((a, b) => a.file.lastModified - b.file.lastModified)]) {
    if (role === "readings" && (files >= MOST_FILES || (files && bytes + file.size > MOST_BYTES))) {
      [files, bytes] = [0, 0];
      bodies.push(new FormData());
    }
    bodies.at(-1).append(role, file, path.replace(/^readings\//i, ""));
    [files, bytes] = [files + 1, bytes + file.size];
  }
  return bodies;
}

function preview(district, existing) {
  const name = textField("Name", "name", { value: existing.has(district.name) ? district.name : usableName(district.name), required: true, maxlength: 128 });
  const [input, exists, progress] = [name.querySelector("input"), el("div"), el("div")];
  input.oninput = () => fill(exists, existing.has(input.value.trim()) && notice(`${input.value.trim()} exists. These files replace its own, and the readings are added.`, "warning"));
  input.oninput();
  const names = (role) => listed(withRole(district, role).map(({ path }) => path), 5);
  const others = ["settings", "defaults", "operations", "valves", "streets", "fittings"].map(names).filter(Boolean);
  const readings = withRole(district, "readings").length;
  const rows = [
    ["Network", names("network") || "None, so leaks get no place"],
    ["Sensors", names("sensors") || "None"],
    ["Readings", readings ? count(readings, "file") : "None. They belong in a folder named readings"],
    others.length > 0 && ["Also", others.join(", ")],
    names(undefined) && ["Not used", names(undefined)],
  ];
  const problem = problemOf(district);
  const facts = table([["", ([what]) => el("strong", {}, what)], ["", ([, text]) => text]], rows.filter(Boolean));
  return { district, input, progress, problem, node: el("div", { class: "card stack" }, name, exists, facts, problem && notice(problem, "error"), progress) };
}

async function upload({ district, input, progress }) {
  fill(progress, el("small", {}, "Uploading…"));
  const jobs = [];
  try {
    for (const body of requestsFor(district)) jobs.push(await api(districtPath(input.value.trim()), { method: "POST", body }));
  } catch (error) {
    fill(progress, notice(error.message, "error"));
    return null;
  }
  fill(progress, el("small", {}, "Waiting for its turn…"));
  return jobs;
}

async function create(page, previews) {
  const names = previews.map(({ input }) => input.value.trim());
  if (new Set(names).size < names.length) throw new Error("Two districts have the same name. Change one.");
  const sent = [];
  for (const each of previews.filter(({ problem, isMade }) => !problem && !isMade)) sent.push([each, await upload(each)]);
  for (const [each, jobs] of sent) {
    for (const job of jobs ?? []) if (!(each.isMade = (await follow(page, each.progress, job))?.status === "succeeded")) break;
    if (each.isMade) each.progress.append(el("a", { class: "button", href: page.address("district", { model: jobs[0].model }) }, `Open ${jobs[0].model}`));
  }
  if (previews.length === 1 && previews[0].isMade) page.go("district", { model: sent[0]?.[1][0].model ?? names[0] });
}

export async function showNewDistrict(page) {
  const existing = new Set((await api("/v1/districts?brief=true")).districts.map(({ name }) => name));
  const choose = (files) => page.go("new", {}, { handover: files, how: "replaceState" });
  const previews = districtsIn((page.handover ?? []).filter(({ path }) => !isHidden(path))).map((district) => preview(district, existing));
  const layout = "A district's folder has sensors.csv, the loggers' files in a folder named readings and, if there is one, its .inp file. A folder of such folders will do too.";
  const node = el(
    "div",
    { class: "page narrow" },
    el("div", { class: "heading" }, el("h1", {}, previews.length > 1 ? `${previews.length} new districts` : "A new district"), el("div", {}, chooser("Choose a folder…", { webkitdirectory: true }, choose))),
    previews.length
      ? form({}, () => create(page, previews), previews.map((each) => each.node), el("small", {}, "Checking, surveying and training take a minute or so for each. Once all is uploaded, you may leave this page."), submitButton(previews.length > 1 ? "Make the districts" : "Make the district"))
      : el("div", { class: "card" }, empty(page.handover ? "That holds no district" : "Drop its folder here", layout)),
  );
  return takeDrops(node, () => "Drop a district's folder", choose);
}

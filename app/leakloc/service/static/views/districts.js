// The first screen: all districts, by what needs attention.
import { api, download } from "../kit/api.js";
import { sparkline } from "../kit/chart.js";
import { count, el, empty, figure, fill, flow, grouped, listed, minute, number, table } from "../kit/dom.js";
import { chooser, takeDrops } from "../kit/files.js";
import { action, select } from "../kit/forms.js";
import { isRoutine, plain } from "../kit/wording.js";
import { readingsBar } from "./locate.js";
import { isDistrictFile } from "./new-district.js";

const REFRESH_S = 60;
const TOOLS = [["inspect", "Check readings"], ["survey", "Survey"], ["placement", "Place loggers"], ["pipeline", "Pinpoint on one pipe"], ["training", "Train by hand"]];

const realLeaks = (district) => district.leaks.filter((leak) => !leak.simulated);
const newLeaks = (district) => district.leaks.filter((leak) => leak.status === "new");
const total = (values) => values.reduce((sum, value) => sum + (value ?? 0), 0);
const day = (time) => Date.parse(time.slice(0, 10)) / 86_400_000;

/** Why nothing sure is known of it. `usualDay` is that of most districts' latest reading. */
function troubleOf({ problem, feeds, latest_reading, silent, sensors, sensors_reporting }, usualDay) {
  if (problem) return "Cannot be read";
  if (feeds.some((feed) => feed.stopped)) return "Its feed has stopped";
  if (!latest_reading) return "No readings yet";
  if (usualDay - day(latest_reading) > 3) return `No readings for ${usualDay - day(latest_reading)} days`;
  if (silent.length) return `${count(silent.length, "silent logger")}: ${listed(silent, 3)}`;
  return sensors_reporting < sensors && `${count(sensors - sensors_reporting, "faulty logger")}`;
}

const FILTERS = {
  "All districts": () => true,
  "With a new leak": (district) => newLeaks(district).length,
  "With an open leak": (district) => district.leaks.length,
  "With silent or faulty loggers": (district) => district.trouble,
};

function leaksCell(district) {
  const [fresh, { leaks }] = [newLeaks(district).length, district];
  if (!leaks.length) return "–";
  const size = `${flow(total(leaks.map((leak) => leak.flow_lps)))} L/s${realLeaks(district).length < leaks.length ? ", simulated" : ""}`;
  return [fresh > 0 && el("span", { class: "badge new" }, `${fresh} new`), leaks.length > fresh && el("span", { class: "badge assigned" }, `${leaks.length - fresh} in hand`), el("small", {}, size)];
}

function remarksOn({ has_network, latest_reading, warnings }) {
  const real = latest_reading ? warnings.filter((text) => !isRoutine(text)) : [];
  return el("small", { title: real.map(plain).join("\n") }, [!has_network && "Meters only", real.length > 0 && count(real.length, "warning")].filter(Boolean).join(" · "));
}

function columnsFor(page, priced) {
  const trend = ({ trend_lps_month: slope }) => slope != null && el("small", {}, `${slope >= 0.005 ? "+" : ""}${number(slope, 2)} a month`);
  return [
    ["District", (district) => [el("a", { href: page.address("district", { model: district.name }) }, district.name), remarksOn(district)], "name"],
    ["Open leaks", leaksCell],
    ["Night flow, L/s", (district) => (district.night_flow_lps == null ? "–" : [flow(district.night_flow_lps), trend(district)]), "num"],
    ["Last 60 nights", ({ recent_nights_lps: nights }) => (nights.length > 1 ? sparkline(nights) : "–")],
    ["Excess, m³ a day", ({ excess_m3_day: excess }) => (excess == null ? "–" : grouped(excess)), "num"],
    priced && ["A search pays in", ({ payback_days: days }) => (days == null ? "–" : days > 999 ? "years" : count(Math.ceil(days), "day")), "num"],
    ["Loggers", ({ trouble, sensors, latest_reading }) => [trouble ? el("span", { class: "trouble" }, trouble) : `${sensors} of ${sensors} reporting`, latest_reading && el("small", {}, `Latest ${minute(latest_reading)}`)]],
  ];
}

function totals(districts) {
  const leaks = districts.flatMap(realLeaks);
  return [
    figure("Districts", grouped(districts.length)),
    figure("Open leaks", grouped(leaks.length), leaks.length > 0 && `${flow(total(leaks.map((leak) => leak.flow_lps)))} L/s in all`),
    figure("Excess night flow", `${grouped(total(districts.map((district) => district.excess_m3_day)))} m³`, "a day"),
    figure("Silent loggers", grouped(total(districts.map(({ silent }) => silent.length)))),
  ];
}

export async function showDistricts(page) {
  const [list, figures] = [el("div", { class: "stacks districts" }), el("dl", { class: "figures" })];
  const sought = el("input", { type: "search", placeholder: "Find a district", "aria-label": "Find a district", oninput: draw });
  const filter = select({ "aria-label": "Which districts", onchange: draw }, Object.keys(FILTERS).map((name) => [name, name]));
  let [districts, loaded] = [[], null];

  function draw() {
    const rows = districts.filter((district) => FILTERS[filter.value](district) && district.name.toLowerCase().includes(sought.value.trim().toLowerCase()));
    const none = districts.length ? empty("No such district") : empty("No districts yet", "Drop a district's folder here.");
    fill(list, rows.length ? table(columnsFor(page, districts.some((district) => district.payback_days != null)), rows) : none);
    fill(figures, totals(districts));
  }

  async function load() {
    const answer = await api("/v1/districts?brief=true");
    if (loaded === (loaded = JSON.stringify(answer))) return;
    const days = answer.districts.flatMap(({ latest_reading: time }) => (time ? day(time) : [])).sort((a, b) => a - b);
    districts = answer.districts.map((district) => ({ ...district, trouble: troubleOf(district, days[days.length >> 1]) }));
    draw();
  }

  const [{ models }] = await Promise.all([api("/v1/models"), load()]);
  page.every(REFRESH_S, load);
  const target = select({ "aria-label": "District to locate in" }, models.map(({ name }) => [name, name]), page.lastDistrict.get());
  const locate = (handover) => page.go("locate", { model: target.value }, { handover });
  const add = (files) => page.go("new", {}, { handover: files });
  const bar = models.length > 0 && readingsBar(locate, () => models.find(({ name }) => name === target.value).sensor_count, el("label", { class: "target" }, "Locate in", target));
  const node = el(
    "div",
    { class: "with-toolbar" },
    bar,
    el(
      "div",
      { class: "page" },
      el("div", { class: "card totals" }, figures),
      el(
        "div",
        { class: "card" },
        el(
          "div",
          { class: "heading" },
          el("div", {}, el("h1", {}, "Districts"), el("p", { class: "muted" }, "New leaks first, then by excess: the night flow now, less its best week.")),
          el("div", { class: "row" }, sought, filter, el("div", { class: "writes" }, chooser("Add a district's folder…", { webkitdirectory: true }, add, "primary"))),
        ),
        list,
      ),
      el(
        "div",
        { class: "row tools" },
        action("Save the monthly volumes", () => download("/v1/volumes.xlsx", "volumes.xlsx"), { reads: true, kind: "quiet" }),
        TOOLS.map(([view, text]) => el("a", { class: `button quiet ${view === "survey" ? "" : "writes"}`, href: page.address(view) }, text)),
      ),
    ),
  );
  if (!page.access.can_write) return node;
  const sign = () => `Drop a district's folder to add it${bar ? `, or readings to locate a leak in ${target.value}` : ""}`;
  return takeDrops(node, sign, (files) => (bar && !files.some(isDistrictFile) ? locate({ files: files.map(({ file }) => file) }) : add(files)));
}

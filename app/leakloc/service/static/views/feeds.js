// A district's collectors: whether each still brings readings, and what it could not use.
import { api, districtPath } from "../kit/api.js";
import { card, count, el, grouped, localTime, table } from "../kit/dom.js";
import { action } from "../kit/forms.js";
import { plain } from "../kit/wording.js";

function setAside({ set_aside, set_aside_count }, open) {
  const columns = [
    ["What", ({ name, times }) => [name, times > 1 && el("small", {}, count(times, "time"))], "name"],
    ["Why", ({ reason }) => plain(reason[0].toUpperCase() + reason.slice(1))],
  ];
  return set_aside.length > 0 && el("details", { open }, el("summary", { class: "trouble" }, `Set aside (${grouped(set_aside_count)})`), el("div", { class: "stacks" }, table(columns, set_aside)));
}

export function feedsCard({ name, feeds }, open, changed) {
  const forget = (feed) => api(districtPath(name, `/feeds/${feed.id}`), { method: "DELETE" }).then(changed);
  const shown = (feed) =>
    el(
      "div",
      { class: "stack close feed" },
      el("div", { class: "row" }, el("span", { class: `badge ${feed.stopped ? "new" : "repaired"}` }, feed.stopped ? "Stopped" : "Running"), el("strong", {}, feed.source)),
      el("p", { class: "muted" }, feed.delivered_at ? `${count(feed.delivered, "reading")} delivered, last at ${localTime(feed.delivered_at)}.` : "Nothing delivered yet.", feed.waiting > 0 && ` ${grouped(feed.waiting)} waiting.`),
      setAside(feed, open),
      feed.stopped && action("Forget this feed", () => forget(feed), { kind: "quiet", ask: "Forget this feed? Its readings stay." }),
    );
  return feeds.length > 0 && card("Feeds", feeds.map(shown));
}

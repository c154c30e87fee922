// The views' tabs, by mouse, keyboard and address.
import { byId } from "./dom.js";

/** Calls `onOpen(name)` whenever a view comes up. Returns a function that opens one. */
export function mountTabs(onOpen) {
  const tabs = [...document.querySelectorAll(".tabs [role=tab]")];
  const names = tabs.map((tab) => tab.id.replace("tab-", ""));

  function open(wanted) {
    const name = names.includes(wanted) ? wanted : names[0];
    tabs.forEach((tab, index) => {
      const selected = names[index] === name;
      tab.setAttribute("aria-selected", selected);
      tab.tabIndex = selected ? 0 : -1;
      byId(`view-${names[index]}`).hidden = !selected;
    });
    if (name !== (location.hash.slice(1) || names[0])) history.pushState(null, "", `#${name}`);
    onOpen(name);
  }

  tabs.forEach((tab, index) => {
    tab.addEventListener("click", () => open(names[index]));
    tab.addEventListener("keydown", (event) => {
      const target = { ArrowRight: index + 1, ArrowLeft: index - 1, Home: 0, End: -1 }[event.key];
      if (target === undefined || event.altKey) return;
      event.preventDefault();
      const next = tabs.at(target % tabs.length);
      next.focus();
      next.click();
    });
  });
  addEventListener("popstate", () => open(location.hash.slice(1)));
  return open;
}

// The views' tabs, and the page's address: #view?model=NAME&result=12.
import { byId, el } from "./dom.js";

export function readAddress() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/);
  return { view, params: Object.fromEntries(new URLSearchParams(query)) };
}

export function addressOf(view, params) {
  const query = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value != null)));
  return `#${view}${query && `?${query}`}`;
}

/** Gives each view an element, unless index.html has one, and a tab. Returns a function that shows a view. */
export function mountTabs(views, onPick) {
  const names = Object.keys(views).filter((name) => views[name].tab);
  const tabs = names.map((name, index) => {
    function onkeydown(event) {
      const target = { ArrowRight: index + 1, ArrowLeft: index - 1, Home: 0, End: -1 }[event.key];
      if (target === undefined || event.altKey) return;
      event.preventDefault();
      const next = tabs.at(target % tabs.length);
      next.focus();
      next.click();
    }
    const attributes = { role: "tab", id: `tab-${name}`, "aria-controls": `view-${name}`, onclick: () => onPick(name), onkeydown };
    return el("button", attributes, views[name].tab);
  });
  document.querySelector(".tabs").append(...tabs);
  for (const [name, { under }] of Object.entries(views)) {
    const panel = byId(`view-${name}`) ?? document.querySelector("main").appendChild(el("section", { id: `view-${name}`, class: "view" }));
    panel.setAttribute("role", "tabpanel");
    panel.setAttribute("aria-labelledby", `tab-${under ?? name}`);
  }

  return (shown) => {
    for (const name in views) byId(`view-${name}`).hidden = name !== shown;
    tabs.forEach((tab, index) => {
      const selected = names[index] === (views[shown].under ?? shown);
      tab.setAttribute("aria-selected", selected);
      tab.tabIndex = selected ? 0 : -1;
    });
  };
}

// The page: which model is chosen, which view is up, and whether the service answers. The address holds the first two.
import { api } from "./api.js";
import { byId, el } from "./dom.js";
import { addressOf, mountTabs, readAddress } from "./navigation.js";
import { VIEWS } from "./views.js";

const STORED_MODEL = "leakloc-model";
const REFRESH_MS = 10_000;

const choice = byId("model");
let model = null;
let view = null;
let lastParams = {}; // by view, so that a tab brings back what it showed

/** What views may ask of the page. */
const page = {
  listing: null,
  views: {},
  address: (name, params = {}) => addressOf(name, { model: model?.name, ...params }),
  go(name, params) {
    const address = page.address(name, params);
    if (address !== location.hash) history.pushState(null, "", address);
    follow();
  },
  /** Put what a view now shows in the address, so that it can be shared and reloaded. */
  record(name, params, how = "pushState") {
    lastParams[name] = params;
    if (name === view) history[how](null, "", page.address(name, params));
  },
  choose(name) {
    localStorage.setItem(STORED_MODEL, name);
    if (name !== model?.name) page.go(VIEWS[view].under ?? view, { model: name });
  },
  refreshModels,
};

const showView = mountTabs(VIEWS, (name) => page.go(name, lastParams[name]));
for (const [name, { mount }] of Object.entries(VIEWS)) page.views[name] = mount(byId(`view-${name}`), page);

/** Bring the page in line with its address. With `ifChanged`, a view whose model is the same is left alone. */
function follow({ ifChanged = false } = {}) {
  const { view: wanted, params: { model: named, ...params } } = readAddress();
  view = Object.hasOwn(VIEWS, wanted) ? wanted : "locate";
  showView(view);
  if (!page.listing) return;
  const find = (name) => page.listing.models.find((entry) => entry.name === name);
  // A result's number means nothing under another model, so none stands in for the one that a link names.
  const chosen = (named ? find(named) : find(model?.name ?? localStorage.getItem(STORED_MODEL)) ?? page.listing.models[0]) ?? null;
  const changed = JSON.stringify(chosen) !== JSON.stringify(model);
  showTrouble(named && !chosen ? `This service has no model "${named}". Choose another.` : "");
  choice.value = chosen?.name ?? "";
  if (ifChanged && !changed) return;
  if (chosen?.name !== model?.name) lastParams = {};
  if (changed) model = chosen;
  lastParams[view] = params;
  document.title = model ? `${model.name} · leakloc` : "leakloc";
  page.views[view].open(model, params);
}

function showTrouble(text) {
  if (byId("trouble").textContent !== text) Object.assign(byId("trouble"), { hidden: !text, textContent: text });
}

function showConnection(state, text) {
  if (byId("connection").textContent !== text) Object.assign(byId("connection"), { className: `connection ${state}`, textContent: text });
}

/** Another client may retrain, add or remove a model at any time. */
async function refreshModels() {
  const ifChanged = page.listing !== null;
  try {
    page.listing = await api("/v1/models");
  } catch (error) {
    showConnection("down", "Not connected");
    return showTrouble(error.message);
  }
  showConnection("up", "Connected");
  const names = page.listing.models.map((entry) => entry.name);
  if (String(names) !== String([...choice.options].map((option) => option.value))) {
    choice.replaceChildren(...names.map((name) => el("option", { value: name }, name)));
  }
  follow({ ifChanged });
}

async function keepRefreshing() {
  await refreshModels();
  setTimeout(keepRefreshing, REFRESH_MS);
}

choice.addEventListener("change", () => page.choose(choice.value));
addEventListener("popstate", () => follow());
follow();
keepRefreshing();

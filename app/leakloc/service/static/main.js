// The page: it shows the view that its address names, anew each time. So no view holds anything from an earlier visit.
import { api, districtPath, modelPath, NoAnswer, nullIfLacking } from "./kit/api.js";
import { byId, el, fill, notice, waiting } from "./kit/dom.js";
import { addressOf, readAddress } from "./kit/navigation.js";
import { stored } from "./kit/storage.js";
import { TABS, VIEWS } from "./views.js";

const main = document.querySelector("main");
const lastDistrict = stored("district", null);
let [access, shown] = [null, null];

/** What a view is given. `name` is its district's, and `handover` is what the view before passed on, such as files. */
class Page {
  lastDistrict = lastDistrict;
  #timers = [];

  constructor(view, { model: name, ...params }, handover) {
    Object.assign(this, { view, name, params, handover });
  }

  get access() {
    return access;
  }

  isUp = () => shown === this;
  district = () => api(districtPath(this.name));
  /** Null while the district has none. */
  model = () => api(modelPath(this.name)).catch(nullIfLacking);
  address = (view, params) => addressOf(view, { model: this.name, ...params });

  /** A slow answer takes nobody away from where they have gone meanwhile. */
  go(view, params, { handover, how = "pushState" } = {}) {
    if (!this.isUp()) return;
    history[how](null, "", this.address(view, params));
    follow(handover);
  }

  /** Put what the view now shows in the address, so that it can be shared and reloaded. */
  record(params, how = "pushState") {
    if (this.isUp()) history[how](null, "", this.address(this.view, params));
  }

  /** While the view is up. The banner tells when the service is out of reach. */
  every(seconds, refresh) {
    this.#timers.push(setInterval(() => this.isUp() && !document.hidden && refresh().catch(() => {}), 1000 * seconds));
  }

  leave() {
    this.#timers.forEach(clearInterval);
  }
}

function showPlace(page, { tab, title }) {
  const { leak } = page.params;
  const trail = [["Districts", "#"], page.name && [page.name, page.address("district")], leak && [`Leak ${leak}`, page.address("leak", { leak })]].filter(Boolean);
  fill(byId("trail"), trail.map(([text, href]) => el("a", { href }, text)));
  const link = ([view, text, kind]) => el("a", { href: page.address(view), class: kind, "aria-current": view === tab && "page" }, text);
  fill(byId("tabs"), page.name && TABS.map(link));
  document.title = [title, leak && `Leak ${leak}`, page.name, "leakloc"].filter(Boolean).join(" · ");
}

/** Released addresses could leave the model out. */
async function usualDistrict() {
  const names = (await api("/v1/models")).models.map(({ name }) => name);
  return names.includes(lastDistrict.get()) ? lastDistrict.get() : names[0];
}

async function follow(handover) {
  const { view, params } = readAddress();
  const spec = Object.hasOwn(VIEWS, view) ? VIEWS[view] : VIEWS.districts;
  shown?.leave();
  const page = (shown = new Page(view, spec === VIEWS.districts ? {} : params, handover));
  showPlace(page, spec);
  fill(main, waiting("Loading…"));
  let content;
  try {
    access ??= await api("/v1/access");
    document.body.classList.toggle("read-only", !access.can_write);
    byId("access").hidden = access.can_write;
    if (spec.needsDistrict && !page.name) {
      const model = await usualDistrict();
      return page.go(model ? view : "districts", { ...params, model }, { how: "replaceState" });
    }
    content = spec.writes && !access.can_write ? el("div", { class: "page" }, notice("This key can only read, so there is nothing for it here.")) : await spec.show(page);
    if (page.name) lastDistrict.set(page.name);
  } catch (error) {
    const again = el("button", { class: "button", onclick: () => follow(handover) }, "Try again");
    const remedy = error instanceof NoAnswer || error.status === 401 ? again : el("a", { class: "button", href: "#" }, "All districts");
    content = el("div", { class: "page" }, notice(error.message, "error"), el("div", {}, remedy));
  }
  if (!page.isUp()) return;
  fill(main, content);
  main.scrollTop = 0;
  main.focus({ preventScroll: true });
}

// A file that is dropped beside its place would replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.target.type === "file" || event.preventDefault());
addEventListener("popstate", () => follow());
follow();

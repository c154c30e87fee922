// The box that finds a pipe or a node on the map.
import { el } from "../kit/dom.js";

const SUGGESTIONS = 8;

export function mountMapSearch(form, map) {
  const [input, list] = [form.querySelector("input"), form.querySelector("ul")];
  const matches = () => (input.value.trim() && map.network ? map.network.find(input.value.trim()).slice(0, SUGGESTIONS) : []);
  const close = () => list.replaceChildren();

  function pick(item) {
    input.value = item.id;
    close();
    map.showItem(item);
  }

  input.oninput = () => {
    const rows = matches().map((item) => el("li", {}, el("button", { type: "button", onclick: () => pick(item) }, item.id, el("small", {}, item.street ?? item.kind))));
    list.replaceChildren(...rows, ...(input.value.trim() && !rows.length ? [el("li", { role: "status" }, "No such pipe, node or street")] : []));
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    const [best] = matches();
    if (best) pick(best);
  };
  form.addEventListener("keydown", (event) => event.key === "Escape" && close());
  map.frame.addEventListener("pointerdown", (event) => form.contains(event.target) || close());
}

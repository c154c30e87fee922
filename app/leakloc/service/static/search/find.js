// Where a leak was found: its pipe, and the metres along that. They are typed, tapped on the map, or taken from the phone.
import { el, number } from "../kit/dom.js";
import { action, numberField, textField } from "../kit/forms.js";

const NEAR_M = 30; // of a pipe, for the phone's own position to name it

function ownPosition() {
  const failure = new Error("The phone gives no position. Tap the place on the map instead.");
  return new Promise((done, fail) => navigator.geolocation.getCurrentPosition(({ coords }) => done(coords), () => fail(failure), { enableHighAccuracy: true, timeout: 20_000 }));
}

export function findFields(map, search) {
  const pipeField = textField("Found on pipe", "pipe", { required: true, list: "area-pipes", autocapitalize: "off", oninput: () => update() });
  const alongField = numberField("Metres along it", "position_m", { required: true, inputmode: "decimal", oninput: () => update() });
  const [pipe, along] = [pipeField, alongField].map((field) => field.querySelector("input"));
  const where = el("small");

  function update() {
    const known = map.network?.pipes.get(pipe.value.trim());
    along.max = known ? Math.round(known.length_m) : "";
    where.textContent = known ? `Measured from ${known.start}${known.street ? ` in ${known.street}` : ""}. The pipe is ${number(known.length_m)} m long.` : "Tap the place on the map, or name the pipe.";
    map.setChoice(known && along.value ? map.network.place(known.id, along.valueAsNumber) : null);
  }

  function choose(place) {
    [pipe.value, along.value] = [place.pipe.id, number(place.position_m)];
    update();
  }

  async function locateMe() {
    const { longitude, latitude, accuracy } = await ownPosition();
    const point = map.network.pointOf({ longitude, latitude });
    const place = map.network.placeNear(point, NEAR_M / map.network.metresPerUnit(point[1]));
    if (!place || accuracy > NEAR_M) throw new Error(`${place ? "The phone's position is too rough" : "No pipe of this search is near you"}. Tap the place on the map instead.`);
    choose(place);
  }

  const choices = search.search_area.pipes.slice(0, 200).map((id) => el("option", { value: id }, map.network?.pipes.get(id)?.street));
  return {
    nodes: [
      el("div", { class: "fields" }, pipeField, alongField),
      el("datalist", { id: "area-pipes" }, choices),
      where,
      map.network?.onEarth && isSecureContext && action("Use my position", locateMe),
    ],
    /** While it is, a tap on the map chooses the place. */
    setActive(active) {
      map.onPlace = active ? choose : null;
      if (active) update();
      else map.setChoice(null);
    },
  };
}

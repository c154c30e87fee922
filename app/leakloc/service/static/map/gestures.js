// Mouse, touch and keyboard on the map.

const KEY_STEP_PX = 80;
const TAP_PX = 6;

/** `map` has panBy(dx, dy), zoomBy(factor, x, y), showAll(), and point and tap, of (x, y, reach). */
export function listenToGestures(frame, canvas, map) {
  const pointers = new Map();
  let travelled = 0;

  const placeOf = (event) => {
    const box = frame.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const grip = () => {
    const [a, b = a] = pointers.values();
    return { x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2, spread: Math.hypot(a[0] - b[0], a[1] - b[1]) };
  };
  const onButtons = (event) => event.target.closest(".map-buttons, .map-search, .pins a");

  frame.addEventListener("pointerdown", (event) => {
    if (onButtons(event) || event.button !== 0) return;
    frame.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
    frame.classList.add("dragging");
    travelled = 0;
  });
  frame.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return onButtons(event) ? map.point() : map.point(...placeOf(event), 12);
    const before = grip();
    pointers.set(event.pointerId, placeOf(event));
    const after = grip();
    travelled += Math.hypot(after.x - before.x, after.y - before.y);
    map.panBy(after.x - before.x, after.y - before.y);
    if (before.spread && after.spread) map.zoomBy(after.spread / before.spread, after.x, after.y);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    frame.addEventListener(type, (event) => {
      if (!pointers.delete(event.pointerId) || pointers.size) return;
      frame.classList.remove("dragging");
      if (travelled < TAP_PX) map.tap(...placeOf(event), 22);
    });
  }
  frame.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && map.point());
  frame.addEventListener("dblclick", (event) => onButtons(event) || map.zoomBy(2, ...placeOf(event)));
  frame.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      map.zoomBy(Math.exp(-Math.min(Math.max(pixels, -300), 300) / 450), ...placeOf(event));
    },
    { passive: false },
  );

  const keys = {
    ArrowLeft: () => map.panBy(KEY_STEP_PX, 0),
    ArrowRight: () => map.panBy(-KEY_STEP_PX, 0),
    ArrowUp: () => map.panBy(0, KEY_STEP_PX),
    ArrowDown: () => map.panBy(0, -KEY_STEP_PX),
    "+": () => map.zoomBy(1.5),
    "=": () => map.zoomBy(1.5),
    "-": () => map.zoomBy(1 / 1.5),
    0: () => map.showAll(),
  };
  canvas.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
}

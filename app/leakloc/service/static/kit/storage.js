// What the browser keeps between visits.

/** A value under a name. It lives on in memory where the browser has no room, or forbids storing. */
export function stored(name, initial) {
  let value = initial;
  const attempt = (step) => {
    try {
      step(`leakloc ${name}`);
    } catch {}
  };
  return {
    get: () => (attempt((key) => (value = JSON.parse(localStorage.getItem(key)) ?? value)), value),
    set(next) {
      value = next;
      attempt((key) => localStorage.removeItem(key)); // so that a failed write leaves no older value
      if (next !== null) attempt((key) => localStorage.setItem(key, JSON.stringify(next)));
    },
  };
}

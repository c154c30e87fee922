// The page's address: #view?model=NAME&leak=12. A district is called a model there, as it was when that was released.

export function readAddress() {
  const [view, query] = location.hash.slice(1).split(/\?(.*)/);
  return { view, params: Object.fromEntries(new URLSearchParams(query)) };
}

export function addressOf(view, params = {}) {
  const query = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value != null)));
  return `#${view}${query && `?${query}`}`;
}

/** Where the service is, as this browser reaches it. */
export const serviceAddress = () => new URL(".", location.href).href;

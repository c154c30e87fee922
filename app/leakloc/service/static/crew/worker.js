// Keeps the crew's form, so that it opens again without a connection. Browsers allow this only over HTTPS.
const [CACHE, PATIENCE_MS] = ["leakloc-crew", 4000];

const [FORM, FILES] = ["crew", "static/"].map((path) => new URL(path, location).href);

const isOwn = (url) => url.split(/[?#]/)[0] === FORM || url.startsWith(FILES);

addEventListener("install", () => skipWaiting());
addEventListener("activate", (event) => event.waitUntil(clients.claim()));

// The form names the files that it loaded before this worker began.
addEventListener("message", (event) => event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(event.data.filter(isOwn)))));

async function freshOrKept(request) {
  const cache = await caches.open(CACHE);
  const kept = await cache.match(request);
  const fresh = await fetch(request.url, { signal: kept && AbortSignal.timeout(PATIENCE_MS) }).catch(() => Response.error());
  if (fresh.ok) await cache.put(request, fresh.clone());
  return fresh.ok ? fresh : (kept ?? fresh);
}

addEventListener("fetch", (event) => isOwn(event.request.url) && event.respondWith(freshOrKept(event.request)));

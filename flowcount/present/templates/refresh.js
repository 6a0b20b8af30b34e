// Swaps in fresh contents, which keeps the scroll position and outlives a restart of the daemon.
const PATIENCE_MS = 15000;

async function refresh() {
  // Not location.href: fetch refuses a URL that holds a password.
  const url = location.origin + location.pathname + location.search;
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.querySelector("[data-refresh]")?.closest("main");
  if (!fresh) throw new Error(response.statusText);
  const focused = document.activeElement.getAttribute("href");
  document.querySelector("main").replaceWith(fresh);
  const link = [...document.links].find((each) => each.getAttribute("href") === focused);
  link?.focus({ preventScroll: true });
}

async function keepFresh() {
  for (;;) {
    const seconds = document.querySelector("[data-refresh]").dataset.refresh;
    await new Promise((wake) => setTimeout(wake, 1000 * seconds));
    if (document.hidden || String(getSelection())) continue; // someone may be copying an address
    await refresh().catch(() => (document.getElementById("stale").hidden = false));
  }
}

keepFresh();

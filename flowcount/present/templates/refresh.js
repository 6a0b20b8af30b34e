// Changes only what differs, so that the scroll position, the focus and a half-typed search stay.
const TIMEOUT_MS = 15000;

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  if (old.matches("table, li, .lead") && isSelected(old)) return void held.add(old);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, n) => (n < before.length ? patch(before[n], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

// What someone is copying must not turn into another address.
const held = new Set();
const isSelected = (node) => !getSelection().isCollapsed && getSelection().containsNode(node, true);

async function refresh() {
  // Not location.href: fetch refuses a URL that holds a password.
  const url = location.origin + location.pathname + location.search;
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.querySelector("[data-refresh]")?.closest("main");
  if (!fresh) throw new Error(response.statusText);
  const focused = document.activeElement.getAttribute("href");
  held.clear();
  patch(document.querySelector("main"), fresh);
  document.title = page.title;
  document.getElementById("held").hidden = !held.size;
  if (focused && document.activeElement.getAttribute("href") !== focused) {
    // Its row has moved, and the focus follows it.
    const links = [...document.querySelectorAll("a")];
    links.find((each) => each.getAttribute("href") === focused)?.focus({ preventScroll: true });
  }
}

async function keepFresh() {
  for (;;) {
    const seconds = document.querySelector("[data-refresh]").dataset.refresh;
    await new Promise((wake) => {
      setTimeout(wake, 1000 * seconds);
      document.onvisibilitychange = wake;
    });
    if (!document.hidden) await refresh().catch(() => (document.getElementById("stale").hidden = false));
  }
}

keepFresh();

"use strict";
// Replaces the parts of the page that have changed, and keeps the scroll position, focus and open details.
const INTERVAL_MS = 5000;
const TIMEOUT_MS = 10000;
const policyOf = (page) => page.querySelector("body").dataset.policy;
const shown = new Map([...document.querySelectorAll("[data-part]")].map((part) => [part.id, part.outerHTML]));
let respondedAt = new Date();

function replace(part, fresh) {
  const counterpart = (element) => element.id && fresh.querySelector(`#${CSS.escape(element.id)}`);
  const unnamed = (within) => [...within.querySelectorAll("details:not([id])")];
  for (const details of part.querySelectorAll("details")) {
    const same = counterpart(details) || unnamed(fresh)[unnamed(part).indexOf(details)];
    if (same) same.open = details.open;
  }
  const scrolled = [...part.querySelectorAll(".scroll")].map((box) => [counterpart(box), box.scrollLeft]);
  const focusable = (within) => [...within.querySelectorAll("a, button, summary, [tabindex]")];
  const focused = focusable(part).indexOf(document.activeElement);
  restoreSorting(fresh);
  part.replaceWith(fresh);
  for (const [box, left] of scrolled) if (box) box.scrollLeft = left;
  focusable(fresh)[focused]?.focus({ preventScroll: true });
}

function update(page) {
  if (policyOf(page) !== policyOf(document)) return location.reload(); // another release is running
  const parts = [...document.querySelectorAll("[data-part]")];
  const anchor = parts.find((part) => part.getBoundingClientRect().bottom > innerHeight / 4);
  const top = anchor?.getBoundingClientRect().top;
  const selection = getSelection();
  for (const part of parts) {
    const fresh = page.getElementById(part.id);
    const isSelected = !selection.isCollapsed && selection.containsNode(part, true);
    if (!fresh || isSelected || fresh.outerHTML === shown.get(part.id)) continue;
    shown.set(part.id, fresh.outerHTML);
    replace(part, document.adoptNode(fresh));
  }
  if (anchor && scrollY) scrollBy(0, document.getElementById(anchor.id).getBoundingClientRect().top - top);
  document.title = page.title;
}

async function refresh() {
  const banner = document.getElementById("offline");
  try {
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok && response.status !== 400) throw new Error(response.statusText);
    update(new DOMParser().parseFromString(await response.text(), "text/html"));
    respondedAt = new Date();
    banner.hidden = true;
  } catch {
    const since = respondedAt.toISOString().slice(0, 19).replace("T", " ");
    banner.textContent = `The monitor no longer answers. This is how things stood at ${since} UTC.`;
    banner.hidden = false;
    document.title = "No answer · cachetap";
  }
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, INTERVAL_MS);
}

setTimeout(keepRefreshing, INTERVAL_MS);

// Fetches the page anew, and changes only what differs, so that focus and scrolling stay.

let timer;
let isFetching = false;
let trouble = "";
let shownAt = Date.now();

const LONGEST_PAUSE_MS = 60000;

const isSelecting = () => !getSelection().isCollapsed;

function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  // A node with an id stays that one, so a focused button never turns into another incident's.
  const spare = [...old.childNodes];
  const children = [...fresh.childNodes].map((child) => {
    const at = spare.findIndex((one) => one.nodeName === child.nodeName && one.id === child.id);
    if (at < 0) return child;
    const [kept] = spare.splice(at, 1);
    if (kept.id !== "refresh") update(kept, child);
    return kept;
  });
  for (const one of spare) one.remove();
  children.forEach((child, at) => {
    if (old.childNodes[at] !== child) old.insertBefore(child, old.childNodes[at] ?? null);
  });
}

function showNote() {
  const note = trouble || (isSelecting() ? "Paused while text is selected." : "");
  const line = document.getElementById("refresh");
  if (line.textContent !== note) line.textContent = note;
  document.body.classList.toggle("stale", Boolean(trouble));
}

function showOutOfDate(cause) {
  document.getElementById("health").replaceChildren();
  trouble = `${cause} This page is out of date.`;
  showNote();
}

async function fetchAndShow() {
  const answer = await fetch(location.href, { signal: AbortSignal.timeout(30000) });
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const [notice, hasNotice] = [page, document].map((one) => one.getElementById("notice"));
  // An error page does not replace what a person is looking at.
  trouble = notice && !hasNotice ? `This page is out of date. ${notice.textContent}` : "";
  // Whether readings come in and alerts go out is never held back.
  const part = trouble || isSelecting() ? "#health" : "main";
  const focused = document.activeElement;
  update(document.querySelector(part), page.querySelector(part));
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
  if (part === "main") document.title = page.title;
  shownAt = Date.now();
}

async function refresh() {
  if (isFetching) return;
  clearTimeout(timer);
  const began = Date.now();
  if (!document.hidden) {
    isFetching = true;
    // A phone that comes back to the page must not show old news while it waits for the gateway.
    if (!trouble && began - shownAt > 2 * LONGEST_PAUSE_MS) showOutOfDate("Asking the gateway.");
    try {
      await fetchAndShow();
    } catch {
      showOutOfDate("The gateway does not answer.");
    }
    isFetching = false;
    showNote();
  }
  // A slow gateway is asked less often, so that it has time for its work.
  const pause = Math.max(3000, 10 * (Date.now() - began));
  timer = setTimeout(refresh, Math.min(pause, LONGEST_PAUSE_MS));
}

document.addEventListener("selectionchange", showNote);
document.addEventListener("visibilitychange", refresh);
timer = setTimeout(refresh, 3000);

// Where the script meets the page: it takes over a form once the site has had its say.

/* global Submission, nativeSubmit, planFor, removeNotes, showNotes, writeMemo */

// No event tells that the answer to a form was a download, which leaves the page in
// place. So a second press counts as impatience only for this long.
const IMPATIENCE_MS = 10_000;

/** @type {Map<HTMLFormElement, Submission>} The latest of each form. */
const submissions = new Map();
/** @type {WeakMap<HTMLFormElement, HTMLButtonElement[]>} The buttons that worked before the site's handlers ran. */
const enabled = new WeakMap();

/**
 * @param {Plan} plan
 * @returns {string}
 */
function filesOf(plan) {
  return plan.ahead.map(({ key, file }) => key + file.lastModified).join();
}

/**
 * @param {Plan} plan
 * @returns {string}
 */
function contentOf(plan) {
  return JSON.stringify([plan.attributes, filesOf(plan), plan.entries.map(([name, value]) => [name, typeof value === "string" ? value : value.name])]);
}

/**
 * Sites disable a button against double clicks, and count on the page being left.
 * @param {HTMLFormElement} form
 */
function enableButtons(form) {
  enabled.get(form)?.forEach(button => { button.disabled = false; });
}

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 * @returns {boolean} Whether the script sends the form, so that the browser must not.
 */
function takeOver(form, submitter) {
  let plan = null;
  try { plan = planFor(form, submitter); } catch { /* the browser knows what to make of such a form */ }
  const last = submissions.get(form);
  if (plan && last?.running && filesOf(plan) === filesOf(last.plan)) {
    last.plan = plan;
    return true;
  }
  if (plan && last && Date.now() - last.sentAt < IMPATIENCE_MS && contentOf(plan) === contentOf(last.plan)) return true;
  if (last?.sentAt) last.plan.ahead.forEach(({ key }) => writeMemo(key, null)); // the gateway may be using them up right now
  last?.close();
  submissions.delete(form);
  if (!plan) return false;

  removeNotes(form);
  const submission = new Submission(form, plan, () => enableButtons(form));
  submissions.set(form, submission);
  submission.run();
  return true;
}

/**
 * Sees a submit event first, and arranges to see it last, wherever it stops.
 * @param {SubmitEvent} event
 */
function onSubmit(event) {
  const form = event.target;
  if (!event.isTrusted || !(form instanceof HTMLFormElement)) return; // an event made by a script sends nothing
  const buttons = /** @type {NodeListOf<HTMLButtonElement>} */ (document.querySelectorAll("button:enabled, input[type=submit]:enabled"));
  enabled.set(form, [...buttons].filter(button => button.form === form));
  const over = new AbortController();
  setTimeout(() => over.abort());
  for (const node of event.composedPath()) {
    node.addEventListener("submit", seen => {
      if (seen !== event || event.defaultPrevented || (node !== window && !event.cancelBubble)) return;
      if (takeOver(form, event.submitter)) event.preventDefault();
    }, { signal: over.signal });
  }
}

/**
 * An older browser ignores FormData's second argument, and would lose the button's name.
 * @returns {boolean}
 */
function isSupported() {
  try {
    new FormData(document.createElement("form"), document.createElement("div"));
    return false;
  } catch {
    return "adoptedStyleSheets" in document;
  }
}

const LOADED = Symbol.for("sluice upload.js");
if (isSupported() && !(LOADED in window)) {
  Object.defineProperty(window, LOADED, { value: true });
  addEventListener("submit", onSubmit, { capture: true });
  HTMLFormElement.prototype.submit = function submit() { // it fires no event
    if (!takeOver(this, null)) nativeSubmit.call(this);
  };
  addEventListener("pagehide", () => { // the page may come back as it is now
    submissions.forEach((submission, form) => { submission.close(); enableButtons(form); });
    submissions.clear();
  });
  addEventListener("pageshow", event => { if (event.persisted) showNotes(); });
  showNotes();
}

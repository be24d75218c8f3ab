// One press of a form's button: its files go ahead, and then the form follows.

/* global Ahead, Panel, Refusal, formatTime, pathAtGateway, roundSize, say */
/* exported Submission, actionOf, nativeSubmit, planFor */

const SMALL = 256 << 10; // so many bytes of files stay in the form, since more requests would only delay them
const AT_ONCE = 3;
const nativeSubmit = HTMLFormElement.prototype.submit;

/**
 * A Plan is all that the browser would have sent at the moment of the press.
 * @typedef {object} Plan
 * @property {HTMLElement | null} submitter
 * @property {Record<string, string>} attributes Those of a form that sends the same.
 * @property {[string, FormDataEntryValue][]} entries
 * @property {{index: number, file: File, field: string, key: string, route: string, form: string}[]} ahead
 */

/**
 * Reads an attribute, since an input named "action" or "method" hides the property.
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 * @param {string} name
 * @returns {string | null}
 */
function settingOf(form, submitter, name) {
  return submitter?.getAttribute(`form${name}`) ?? form.getAttribute(name);
}

/**
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 * @returns {URL}
 */
function actionOf(form, submitter) {
  return new URL(settingOf(form, submitter, "action") || document.URL, document.baseURI);
}

/**
 * Returns null for a form that the browser had better send itself.
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} submitter
 * @returns {Plan | null}
 */
function planFor(form, submitter) {
  const [method, enctype, target] = ["method", "enctype", "target"].map(name => settingOf(form, submitter, name)?.toLowerCase());
  if (method !== "post" || enctype !== "multipart/form-data" || !form.isConnected) return null;
  if ([form, submitter].some(element => element?.closest("[data-sluice=off]"))) return null;
  // Long after the press, a new window would be blocked as a pop-up.
  const opensIn = target ?? document.querySelector("base[target]")?.getAttribute("target") ?? "";
  if (!["", "_self", ...(window === top ? ["_top", "_parent"] : [])].includes(opensIn)) return null;
  const action = actionOf(form, submitter), route = pathAtGateway(action);
  if (route === null) return null;

  /** @type {Plan["ahead"]} */
  const ahead = [], entries = [...new FormData(form, submitter)], twins = new Map();
  let room = SMALL;
  entries.forEach(([field, file], index) => {
    if (typeof file === "string" || !file.name) return;
    if (file.size <= room) {
      room -= file.size;
      return;
    }
    const like = JSON.stringify([route, field, file.name, file.size, file.type]);
    twins.set(like, (twins.get(like) ?? 0) + 1);
    ahead.push({ index, file, field, key: like + twins.get(like), route, form: actionOf(form, null).pathname });
  });
  const attributes = {
    method, enctype, action: action.href, target: "_self",
    rel: form.getAttribute("rel") ?? "", "accept-charset": form.getAttribute("accept-charset") ?? document.characterSet,
  };
  return ahead.length ? { submitter, attributes, entries, ahead } : null;
}

/**
 * Submits entries through a form of its own. It lies in a shadow tree, so the site's
 * handlers, which have had their turn, do not run again.
 * @param {Plan["attributes"]} attributes
 * @param {Plan["entries"]} entries
 * @returns {HTMLElement} What holds the form.
 */
function submitEntries(attributes, entries) {
  const holder = Object.assign(document.createElement("div"), { hidden: true }), form = document.createElement("form");
  Object.entries(attributes).forEach(([name, value]) => form.setAttribute(name, value));
  form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "_charset_" }));
  form.addEventListener("formdata", ({ formData }) => {
    const charset = String(formData.get("_charset_")); // in the entries it is always UTF-8
    formData.delete("_charset_");
    for (const [name, value] of entries) formData.append(name, name === "_charset_" && value === "UTF-8" ? charset : value);
  });
  holder.attachShadow({ mode: "closed" }).append(form);
  document.body.append(holder);
  nativeSubmit.call(form);
  return holder;
}

/**
 * Does some work for each item, a few at a time.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => Promise<void>} work
 */
async function inTurns(items, work) {
  const queue = items.values();
  await Promise.all(Array.from({ length: AT_ONCE }, async () => { for (const item of queue) await work(item); }));
}

class Submission {
  /** Whether the files are still on their way. */
  running = true;
  /** When the form itself was sent, or 0. */
  sentAt = 0;

  #stop = new AbortController();
  #uploads;
  #panel;
  /** @type {HTMLElement | undefined} */
  #holder;
  /** The bytes moved so far, at moments within the last seconds. */
  #pace = [{ time: performance.now(), bytes: 0 }];
  #moved = 0;

  /**
   * @param {HTMLFormElement} form
   * @param {Plan} plan A later press may replace it with one for the same files.
   * @param {() => void} onStop Is called if the form is not sent after all.
   */
  constructor(form, plan, onStop) {
    this.form = form;
    this.plan = plan;
    this.onStop = onStop;
    this.#uploads = plan.ahead.map(place => new Ahead(place, this.#stop.signal, moved => this.#progress(moved)));
    this.#panel = new Panel(() => this.cancel(), plan.submitter);
    this.#panel.placeAt(form, plan.submitter);
  }

  async run() {
    const [first, ...others] = this.#uploads;
    try {
      this.#progress(0);
      await first.open(); // it gets the cookie that all of them must share
      await inTurns(others, upload => upload.open()); // any refusal comes before the first byte
      await inTurns(this.#uploads, upload => upload.finish());
      this.#stop.signal.throwIfAborted();
      const entries = [...this.plan.entries];
      this.plan.ahead.forEach(({ index, field }, i) => { entries[index] = [field, this.#uploads[i].reference()]; });
      this.#halt(false);
      this.#show({ state: "uploaded", message: say("uploaded", { files: this.#files() }), share: 1 });
      this.#send(entries);
    } catch (error) {
      if (!this.running) return;
      this.#halt(!(error instanceof Refusal && error.resumable));
      if (error instanceof Refusal) {
        this.onStop();
        this.#show({ state: "refused", message: error.message });
      } else { // whatever went wrong here, the plain form may still work
        this.#panel.remove();
        this.#send(this.plan.entries);
      }
    }
  }

  cancel() {
    if (!this.running) return;
    this.#halt(true);
    this.onStop();
    this.#show({ state: "cancelled", message: say("cancelled") });
  }

  /** Leaves the page as it was. What has been sent can be resumed. */
  close() {
    this.#halt(false);
    this.#panel.remove();
    this.#holder?.remove();
  }

  /** @param {boolean} discard */
  #halt(discard) {
    this.running = false;
    this.#stop.abort();
    if (discard) this.#uploads.forEach(upload => upload.discard());
  }

  /** @param {Plan["entries"]} entries */
  #send(entries) {
    this.sentAt = Date.now();
    this.#holder = submitEntries(this.plan.attributes, entries);
  }

  /** @param {number} moved */
  #progress(moved) {
    if (!this.running) return;
    const now = performance.now(), pace = this.#pace, { sent, total } = this.#count();
    this.#moved += moved;
    if (now - pace[pace.length - 1].time > 1000 && pace.push({ time: now, bytes: this.#moved }) > 10) pace.shift();
    const reason = this.#uploads.find(upload => upload.trouble)?.trouble;
    const seconds = (total - sent) * (now - pace[0].time) / 1000 / (this.#moved - pace[0].bytes);
    const figures = [say("figures", { sent: roundSize(sent), total: roundSize(total) })];
    if (!reason && pace.length > 2 && seconds > 0 && seconds < Infinity) figures.push(say("remaining", { time: formatTime(seconds) }));
    this.#show({
      state: reason ? "waiting" : "uploading",
      message: reason ? say("waiting", { reason }) : say("uploading", { files: this.#files() }),
      share: sent / total, figures: figures.join(" · "), button: say("cancel"),
    });
  }

  /** @param {View} view */
  #show(view) {
    this.#panel.show(view);
    const detail = { state: view.state, message: view.message, ...this.#count() };
    this.form.dispatchEvent(new CustomEvent("sluice:status", { bubbles: true, detail }));
  }

  /** @returns {{sent: number, total: number}} */
  #count() {
    return this.#uploads.reduce((sum, { sent, place }) => ({ sent: sum.sent + sent, total: sum.total + place.file.size }), { sent: 0, total: 0 });
  }

  /** @returns {string} */
  #files() {
    const names = this.plan.entries.flatMap(([, value]) => typeof value !== "string" && value.name || []);
    return names.length === 1 ? `“${names[0]}”` : say("files", { count: names.length });
  }
}

// What the visitor sees: a message, a bar, figures and a button.

/* global TRANSLATED */
/* exported Panel */

// :where gives these rules no weight, so that any rule of the site wins. A sheet
// that a script constructs needs no leave from a Content-Security-Policy.
const STYLE = `
:where(.sluice-upload) { display: grid; grid-template-columns: minmax(0, 1fr) auto; align-items: center; gap: .3em 1em;
  box-sizing: border-box; width: 100%; max-width: 32em; margin: .75em 0; clear: both; grid-column: 1 / -1; text-align: start }
:where(.sluice-upload > *) { grid-column: 1 }
:where(.sluice-message) { white-space: pre-line; overflow-wrap: anywhere }
:where(.sluice-bar) { width: 100% }
:where(.sluice-figures) { font-size: .875em; font-variant-numeric: tabular-nums }
:where(.sluice-button) { grid-area: 1 / 2; font: inherit }
:where(.sluice-bar ~ .sluice-button) { grid-row: 1 / span 3 }
:where(.sluice-upload[data-state=waiting] .sluice-bar) { filter: grayscale(1) }
:where(.sluice-upload:is([data-state=refused], [data-state=unfinished])) { padding-inline-start: .75em; border-inline-start: .25em solid }
:where(.sluice-upload[data-state=refused]) { border-color: #d93025 }
:where(.sluice-floating) { position: fixed; inset: auto 1em 1em auto; z-index: 2147483647; width: calc(100% - 2em); padding: 1em;
  color: CanvasText; background: Canvas; box-shadow: 0 0 .5em #0006 }`;

/** @type {CSSStyleSheet | undefined} */
let sheet;

/**
 * @typedef {object} View
 * @property {"uploading" | "waiting" | "uploaded" | "cancelled" | "refused" | "unfinished"} state
 * @property {string} message
 * @property {number} [share] From 0 to 1. Without it there is no bar.
 * @property {string} [figures]
 * @property {string} [button]
 */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} name
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function part(tag, name) {
  return Object.assign(document.createElement(tag), { className: `sluice-${name}` });
}

class Panel {
  root = part("div", "upload");
  #message = part("div", "message");
  #bar = part("progress", "bar");
  #figures = part("div", "figures");
  #button = part("button", "button");
  /** @type {View | null} */
  #next = null;

  /**
   * @param {() => void} onPress
   * @param {HTMLElement | null} home Gets the focus if the button goes while it has it.
   */
  constructor(onPress, home) {
    this.home = home;
    if (!sheet) (sheet = new CSSStyleSheet()).replaceSync(STYLE);
    if (!document.adoptedStyleSheets.includes(sheet)) document.adoptedStyleSheets = [sheet, ...document.adoptedStyleSheets];
    if (!TRANSLATED) this.root.lang = "en";
    this.#message.setAttribute("role", "status"); // the figures change too often to be read out
    this.#button.type = "button";
    this.#button.addEventListener("click", onPress);
    this.root.append(this.#message);
  }

  /**
   * Puts the panel where the visitor looks after pressing a button.
   * @param {HTMLFormElement} form
   * @param {HTMLElement | null} submitter
   */
  placeAt(form, submitter) {
    const slot = form.querySelector("[data-sluice-status]");
    if (slot) slot.append(this.root);
    else if (submitter && submitter.closest("form") !== form) submitter.after(this.root);
    else form.insertAdjacentElement("beforeend", this.root); // an input named "append" would hide that method
    if (!slot && !this.root.getClientRects().length) { // the form is hidden
      this.root.classList.add("sluice-floating");
      document.body.append(this.root);
    }
  }

  /**
   * Shows a view a moment later. That spares the page a layout for each packet, and
   * a screen reader only announces a change to a region that it already knows.
   * @param {View} view
   */
  show(view) {
    if (!this.#next) setTimeout(() => this.#draw(), 100);
    this.#next = view;
  }

  remove() {
    this.#keepFocus();
    this.root.remove();
  }

  #draw() {
    const { state, message, share, figures = "", button } = /** @type {View} */ (this.#next);
    const before = this.root.dataset.state;
    this.#next = null;
    this.root.dataset.state = state;
    if (this.#message.textContent !== message) {
      this.#message.textContent = message;
      this.#bar.setAttribute("aria-label", message);
    }
    this.#bar.value = share ?? 0;
    this.#figures.textContent = figures;
    if (share === undefined) [this.#bar, this.#figures].forEach(element => element.remove());
    else if (!this.#bar.parentNode) this.#message.after(this.#bar, this.#figures);
    if (!button) {
      this.#keepFocus();
      this.#button.remove();
    } else if (!this.#button.parentNode) {
      this.#button.textContent = button;
      this.root.append(this.#button);
    }
    if (state === "refused" || (!before && state === "uploading")) this.root.scrollIntoView({ block: "nearest" });
  }

  #keepFocus() {
    if (document.activeElement === this.#button) this.home?.focus();
  }
}

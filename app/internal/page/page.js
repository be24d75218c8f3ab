// The list of uploads, and what starts them.

/* global $, Failure, FormTransfer, TusTransfer, access, announce, extensionOf, filesIn, formatSize, formatTime */
/* global gallery, linkTo, newFrom, notes, partOf, roundSize, settings, wordsFor */

const TUS_FROM = 8 << 20;
const AT_ONCE = 3;

/** @type {Set<Upload>} */
const uploads = new Set();

class Upload {
  row = newFrom("row");
  state = "";
  url = "";
  sentBytes = 0;
  /** @type {{now: number, bytes: number}[]} */
  samples = [];
  running = new AbortController();
  /** hopeless says that the file would be refused again. */
  hopeless = false;

  /**
   * @param {File} file
   * @param {string} [path] where it lay in a dropped folder
   * @param {string} [refusal] why it is not sent
   */
  constructor(file, path = file.name, refusal = "") {
    this.file = file;
    this.transfer = settings.tusURL && file.size >= TUS_FROM
      ? new TusTransfer(file, settings.tusURL, access) : new FormTransfer(file, settings.uploadURL, access);
    if (this.transfer instanceof TusTransfer) {
      this.transfer.claim();
      notes.settle(this.transfer.memo);
    }
    this.bar = /** @type {HTMLProgressElement} */ (this.part("progress"));
    this.bar.ariaLabel = `Progress of ${file.name}`;
    this.part(".name").textContent = path;
    this.part(".badge").textContent = extensionOf(file.name);
    this.part(".toggle").onclick = () => this.active ? this.stop("paused", `Paused · ${this.amount}`) : this.enqueue();
    this.part(".dismiss").onclick = () => this.unfinished ? this.cancel() : this.dismiss();
    $("uploads").append(this.row);
    uploads.add(this);

    if (settings.maxSize && file.size > settings.maxSize) refusal = wordsFor("file_too_large", { limit: settings.maxSize });
    if (refusal) this.fail(refusal, true); else this.enqueue();
  }

  get active() { return this.state === "queued" || this.state === "sending"; }
  get unfinished() { return this.active || this.state === "paused"; }
  get amount() { return `${Math.floor(100 * this.sentBytes / this.file.size) || 0}% of ${formatSize(this.file.size)}`; }
  /** @param {string} selector */
  part(selector) { return partOf(this.row, selector); }
  /** @param {string} text */
  say(text) { this.part(".status").textContent = text; }

  /**
   * @param {"queued" | "sending" | "paused" | "done" | "failed" | "cancelled"} state
   * @param {string} text
   */
  enter(state, text) {
    this.state = this.row.dataset.state = state;
    this.say(text);
    const toggle = this.active ? this.transfer.resumable && "Pause"
      : state === "paused" ? "Resume" : state !== "done" && !this.hopeless && "Retry";
    for (const [selector, label] of Object.entries({ ".toggle": toggle, ".dismiss": this.unfinished ? "Cancel" : "Dismiss" })) {
      const button = this.part(selector);
      if (!label && button === document.activeElement) this.row.focus();
      Object.assign(button, { hidden: !label, textContent: label || "", ariaLabel: `${label || ""} ${this.file.name}` });
    }
    schedule();
  }

  enqueue() { this.enter("queued", `Waiting · ${formatSize(this.file.size)}`); }

  async start() {
    const { signal } = this.running = new AbortController();
    this.samples = [];
    this.enter("sending", "Starting…");
    try {
      this.finish(await this.transfer.run(signal, this));
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Failure)) return this.fail(wordsFor(access.key() ? "invalid_credentials" : "4xx"), false); // no header holds such a key
      const asksForKey = error.status === 401 && settings.needsAuth;
      this.fail(asksForKey && !access.key() && !access.token && !gallery.listed ? "Please sign in, or enter your key." : error.message, error.hopeless);
      if (asksForKey) {
        $("auth").hidden = false;
        $("key").focus();
      }
    }
  }

  /** @param {Outcome} outcome */
  finish({ url, content_type: type }) {
    const { name, size } = this.file, done = `Uploaded · ${formatSize(size)}`;
    if (typeof url === "string" && url) {
      this.url = url;
      linkTo(this.part(".name"), url, text => this.say(text || done));
      gallery.add({ url, name, size, content_type: typeof type === "string" ? type : this.file.type }, this.file);
    }
    this.enter("done", done);
    announce(`${name} is uploaded.`);
  }

  /**
   * sent and waiting are the transfer's reports. Speed is that of the last seconds.
   * @param {number} bytes
   */
  sent(bytes) {
    const now = performance.now();
    this.sentBytes = bytes;
    this.samples.push({ now, bytes });
    while (this.samples.length > 2 && now - this.samples[0].now > 4000) this.samples.shift();
    const speed = (bytes - this.samples[0].bytes) / (now - this.samples[0].now) * 1000;
    const left = this.file.size - bytes;
    this.bar.value = bytes / this.file.size || 0;
    this.say(left <= 0 ? "Finishing…"
      : speed > 0 ? `${this.amount} · ${roundSize(speed)}/s · ${formatTime(left / speed)} left` : this.amount);
  }

  /**
   * @param {Failure} error
   * @param {number} seconds
   */
  waiting(error, seconds) {
    this.samples = [];
    this.say(`${error.message}\nTrying again in ${formatTime(seconds)}.`);
  }

  /**
   * @param {string} message
   * @param {boolean} hopeless
   */
  fail(message, hopeless) {
    this.hopeless = hopeless;
    if (hopeless) this.transfer.discard();
    this.enter("failed", message.replaceAll(`“${this.file.name}”`, "The file"));
    announce(`${this.file.name} failed. ${message}`);
  }

  /**
   * @param {"paused" | "cancelled"} state
   * @param {string} text
   */
  stop(state, text) {
    this.running.abort();
    this.enter(state, text);
    announce(`${this.file.name} is ${state}.`);
  }

  cancel() {
    this.stop("cancelled", "Cancelled");
    this.transfer.discard();
    this.sentBytes = this.bar.value = 0;
  }

  dismiss() {
    this.transfer.discard();
    /** @type {HTMLElement} */ (this.row.nextElementSibling ?? this.row.previousElementSibling ?? $("picker")).focus();
    this.remove();
  }

  remove() {
    this.row.remove();
    uploads.delete(this);
    schedule();
  }
}

// schedule starts waiting uploads and updates the summary, once for a burst of changes.
let scheduled = false;
function schedule() {
  if (scheduled) return;
  scheduled = true;
  queueMicrotask(() => {
    const inState = (/** @type {string} */ state) => [...uploads].filter(upload => upload.state === state);
    inState("queued").slice(0, Math.max(AT_ONCE - inState("sending").length, 0)).forEach(upload => upload.start());
    const done = inState("done").length, failed = inState("failed").length;
    $("summary").textContent = uploads.size ? `${done} of ${uploads.size} uploaded${failed ? ` · ${failed} failed` : ""}` : "";
    $("clear").hidden = done < 4;
    scheduled = false;
  });
}

/** @param {FileSystemEntry} folder */
async function uploadFolder(folder) {
  let empty = true;
  for await (const { path, file } of filesIn(folder)) {
    new Upload(file ?? new File([], path), path, file ? "" : "It cannot be read.");
    empty = false;
  }
  if (empty) new Upload(new File([], folder.name), folder.name, "The folder has no files.");
}

function load() {
  gallery.reload();
  notes.load();
}

const picker = /** @type {HTMLInputElement} */ ($("picker"));
picker.onchange = () => {
  for (const file of picker.files ?? []) new Upload(file);
  picker.value = "";
};
$("clear").onclick = () => {
  uploads.forEach(upload => upload.state === "done" && upload.remove());
  picker.focus();
};
addEventListener("deleted", event => uploads.forEach(upload => upload.url === /** @type {CustomEvent} */ (event).detail && upload.remove()));
addEventListener("dragover", event => {
  if (!event.dataTransfer?.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", event => event.relatedTarget || document.body.classList.remove("dragging"));
addEventListener("drop", event => {
  document.body.classList.remove("dragging");
  for (const item of event.dataTransfer?.items ?? []) {
    const file = item.getAsFile(), entry = item.webkitGetAsEntry();
    if (!file) continue;
    event.preventDefault();
    if (entry?.isDirectory) uploadFolder(entry); else new Upload(file);
  }
});
addEventListener("beforeunload", event => {
  if ([...uploads].some(upload => upload.active)) event.preventDefault();
});
if (settings.needsAuth) {
  let typing = 0;
  $("auth").hidden = Boolean(access.token);
  $("key").oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(load, 400);
  };
}
load();

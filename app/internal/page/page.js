// The list of uploads. Text from files and servers only ever goes into textContent.

const TUS_FROM = 8 << 20;
const AT_ONCE = 3;

const $ = id => document.getElementById(id);
const form = $("form");
const tusURL = form.dataset.resumable && new URL(form.dataset.resumable, location).href;
const maxSize = Number(form.dataset.maxSize);
const token = new URLSearchParams(location.search).get("token");
const uploads = new Set();

// access adds the credentials to a request, and only for this origin.
const access = {
  key: () => $("key")?.value.trim() ?? "",
  headers: () => access.key() ? { Authorization: `Bearer ${access.key()}` } : {},
  url(text) {
    const url = new URL(text, location);
    if (token && !access.key() && url.origin === location.origin && !url.searchParams.has("token")) {
      url.searchParams.set("token", token);
    }
    return url.href;
  },
};

function formatSize(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const value = bytes / 1024 ** power;
  return `${Number(value.toFixed(power && value < 100 ? 1 : 0))} ${units[power]}`;
}

function formatTime(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function announce(text) {
  $("announcer").append(Object.assign(document.createElement("p"), { textContent: text }));
}

class Upload {
  sentBytes = 0;

  constructor(file, isFolder) {
    this.file = file;
    this.transfer = tusURL && file.size >= TUS_FROM
      ? new TusTransfer(file, tusURL, access) : new FormTransfer(file, form.action, access);
    this.row = $("row").content.firstElementChild.cloneNode(true);
    this.part(".name").textContent = file.name;
    this.part(".badge").textContent = /\.(\w{1,4})$/.exec(file.name)?.[1] ?? "file";
    this.part("progress").ariaLabel = `Progress of ${file.name}`;
    this.part(".toggle").onclick = () => this.active ? this.stop("paused", `Paused · ${this.amount}`) : this.enqueue();
    this.part(".dismiss").onclick = () => this.unfinished ? this.cancel() : this.remove();
    $("uploads").append(this.row);
    uploads.add(this);

    this.hopeless = isFolder ? "A folder cannot be uploaded. Choose the files in it."
      : maxSize && file.size > maxSize && `The file has ${formatSize(file.size)}, and the limit is ${formatSize(maxSize)}.`;
    if (this.hopeless) this.fail(this.hopeless); else this.enqueue();
  }

  get active() { return this.state === "queued" || this.state === "sending"; }
  get unfinished() { return this.active || this.state === "paused"; }
  get amount() { return `${formatSize(this.sentBytes)} of ${formatSize(this.file.size)}`; }
  part(selector) { return this.row.querySelector(selector); }
  say(text) { this.part(".status").textContent = text; }

  enter(state, text) {
    this.state = this.row.dataset.state = state;
    this.say(text);
    const toggle = this.active ? this.transfer.resumable && "Pause"
      : state === "paused" ? "Resume" : state !== "done" && !this.hopeless && "Retry";
    for (const [selector, label] of [[".toggle", toggle], [".dismiss", this.unfinished ? "Cancel" : "Dismiss"]]) {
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
      const url = await this.transfer.run(signal, this);
      this.link(url);
      this.enter("done", `Uploaded · ${formatSize(this.file.size)}`);
      announce(`${this.file.name} is uploaded.`);
    } catch (error) {
      if (signal.aborted) return;
      this.fail(error.message);
      if (error.status === 401 && $("key")) {
        $("auth").hidden = false;
        $("key").focus();
      }
    }
  }

  // sent and waiting are the transfer's reports. Speed is that of the last seconds.
  sent(bytes) {
    const now = performance.now();
    this.sentBytes = bytes;
    this.samples.push({ now, bytes });
    while (this.samples.length > 2 && now - this.samples[0].now > 4000) this.samples.shift();
    const speed = (bytes - this.samples[0].bytes) / (now - this.samples[0].now) * 1000;
    const left = this.file.size - bytes;
    this.part("progress").value = bytes / this.file.size || 0;
    this.say(left <= 0 ? "Finishing…"
      : speed > 0 ? `${this.amount} · ${formatSize(speed)}/s · ${formatTime(left / speed)} left` : this.amount);
  }

  waiting(error, seconds) {
    this.samples = [];
    // A 409 follows when the browser has itself repeated a request that broke off.
    this.say(`${error.status === 409 ? "The connection was lost." : error.message}\nTrying again in ${formatTime(seconds)}.`);
  }

  fail(message) {
    this.enter("failed", message);
    announce(`${this.file.name} failed. ${message}`);
  }

  stop(state, text) {
    this.running?.abort();
    this.enter(state, text);
    announce(`${this.file.name} is ${state}.`);
  }

  cancel() {
    this.stop("cancelled", "Cancelled");
    this.transfer.discard();
    this.sentBytes = this.part("progress").value = 0;
  }

  remove() {
    this.transfer.discard();
    (this.row.nextElementSibling ?? this.row.previousElementSibling ?? $("picker")).focus();
    this.row.remove();
    uploads.delete(this);
    schedule();
  }

  link(text) {
    const anchor = this.part(".name");
    if (!text) return;
    anchor.href = text;
    if (!/^https?:$/.test(anchor.protocol)) return anchor.removeAttribute("href");
    // A signed upload URL does not allow downloads, so its holder gets no dead link.
    if ($("key") && !access.key() && token && !new URL(anchor.href).searchParams.has("token")) return anchor.removeAttribute("href");
    anchor.target = "_blank"; // leaving the page would end the other uploads
    anchor.onclick = event => {
      if (!access.key() || anchor.origin !== location.origin) return;
      event.preventDefault(); // a link cannot carry a header
      this.download(anchor.href).catch(error => {
        this.say(`Uploaded, but the download failed. ${error.message}`);
        announce(`The download of ${this.file.name} failed. ${error.message}`);
      });
    };
  }

  async download(url) {
    this.say("Downloading…");
    const answer = await fetch(url, { headers: access.headers() });
    if (!answer.ok) throw new Error(explain(answer.status, answer.headers.get("Content-Type"), await answer.text()));
    // Without its own type, the copy cannot be opened as a page of this origin.
    const href = URL.createObjectURL(new Blob([await answer.blob()], { type: "application/octet-stream" }));
    Object.assign(document.createElement("a"), { href, download: this.file.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    this.say(`Uploaded · ${formatSize(this.file.size)}`);
  }
}

// schedule starts waiting uploads and updates the summary, once for a burst of changes.
let scheduled = false;
function schedule() {
  if (scheduled) return;
  scheduled = true;
  queueMicrotask(() => {
    const inState = state => [...uploads].filter(upload => upload.state === state);
    inState("queued").slice(0, Math.max(AT_ONCE - inState("sending").length, 0)).forEach(upload => upload.start());
    const failed = inState("failed").length;
    $("summary").textContent = uploads.size
      ? `${inState("done").length} of ${uploads.size} uploaded${failed ? ` · ${failed} failed` : ""}` : "";
    scheduled = false;
  });
}

$("hint").textContent = [maxSize && `Up to ${formatSize(maxSize)} each.`, tusURL && "Large files can be paused and resumed."]
  .filter(Boolean).join(" ");
if (token && $("auth")) $("auth").hidden = true;

$("picker").onchange = ({ target }) => {
  for (const file of target.files) new Upload(file);
  target.value = "";
};
addEventListener("dragover", event => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", event => event.relatedTarget || document.body.classList.remove("dragging"));
addEventListener("drop", event => {
  document.body.classList.remove("dragging");
  for (const item of event.dataTransfer.items) {
    if (item.kind !== "file") continue;
    event.preventDefault();
    new Upload(item.getAsFile(), item.webkitGetAsEntry?.()?.isDirectory);
  }
});
addEventListener("beforeunload", event => {
  if ([...uploads].some(upload => upload.active)) event.preventDefault();
});

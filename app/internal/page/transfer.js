// How a file gets to the gateway: as a form, or by tus. Both have run(signal,
// report), which resolves to the stored file's URL or null, and discard().

const PATCH_SIZE = 64 << 20; // bounds what is lost behind a proxy that buffers requests
const STALL_MS = 45_000;
const RETRY_SECONDS = [1, 2, 4, 8, 15, 30, 30, 30];

// Failure is an answer other than success; status 0 means that none came.
class Failure extends Error {
  constructor(status, message, retryAfter = 0) {
    super(message);
    Object.assign(this, { status, retryAfter });
  }

  get passing() {
    return [0, 408, 409, 423, 429, 500, 502, 503, 504].includes(this.status);
  }
}

function parseJSON(text) {
  try { return JSON.parse(text); } catch { return null; }
}

// explain finds the cause in a problem document, or in an application's answer.
function explain(status, type, text) {
  const doc = parseJSON(text);
  const words = value => typeof value === "string" ? [value]
    : Array.isArray(value) ? value.flatMap(words)
    : value && typeof value === "object" ? words(value.detail ?? value.message ?? Object.values(value)) : [];
  let lines = words(doc?.errors);
  if (!lines.length) lines = words(doc?.detail ?? doc?.message ?? doc?.error ?? doc?.title);
  if (!lines.length && /^text\/plain/.test(type) && text.trim()) lines = [text.trim()];
  const fallback = {
    401: "The key or token was not accepted.", 413: "The file is too large.", 423: "The server cannot finish the upload yet.",
  }[status];
  return lines.slice(0, 5).map(line => line.charAt(0).toUpperCase() + line.slice(1, 400)).join("\n")
    || fallback || `The server answered with status ${status}.`;
}

// request uses XMLHttpRequest, since fetch does not report an upload's progress.
function request(method, url, { headers, body, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const xhr = new XMLHttpRequest();
    const abort = () => xhr.abort();
    let stall;
    xhr.open(method, url);
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value);
    xhr.upload.onloadstart = xhr.upload.onprogress = event => {
      clearTimeout(stall);
      if (event.total && event.loaded >= event.total) return onProgress?.(1);
      stall = setTimeout(abort, STALL_MS);
      onProgress?.(event.total ? event.loaded / event.total : 0);
    };
    xhr.onloadend = () => {
      clearTimeout(stall);
      signal?.removeEventListener("abort", abort);
      if (signal?.aborted) return reject(signal.reason);
      if (!xhr.status) return reject(new Failure(0, "The connection was lost."));
      if (xhr.status < 300) return resolve(xhr);
      const message = explain(xhr.status, xhr.getResponseHeader("Content-Type"), xhr.responseText);
      reject(new Failure(xhr.status, message, Number(xhr.getResponseHeader("Retry-After")) || 0));
    };
    signal?.addEventListener("abort", abort);
    xhr.send(body);
  });
}

// wait ends early when the network is back.
function wait(seconds, signal) {
  return new Promise(resolve => {
    const waiting = new AbortController();
    const end = () => { waiting.abort(); clearTimeout(timer); resolve(); };
    const timer = setTimeout(end, seconds * 1000);
    addEventListener("online", end, { signal: waiting.signal });
    signal.addEventListener("abort", end, { signal: waiting.signal });
  });
}

class FormTransfer {
  resumable = false;

  constructor(file, url, access) {
    Object.assign(this, { file, url, access });
  }

  async run(signal, report) {
    const body = new FormData();
    body.append("file", this.file);
    const xhr = await request("POST", this.access.url(this.url), {
      headers: { ...this.access.headers(), Accept: "application/json" }, body, signal,
      onProgress: share => report.sent(share * this.file.size),
    });
    const url = parseJSON(xhr.responseText)?.files?.[0]?.url; // an application may answer anything
    return typeof url === "string" ? url : null;
  }

  discard() {}
}

class TusTransfer {
  resumable = true;
  static #claimed = new Set(); // so that a file picked twice does not become one upload

  constructor(file, url, access) {
    Object.assign(this, { file, access, base: url.replace(/\/?$/, "/") });
    this.memo = JSON.stringify(["tus", this.base, file.name, file.size, file.lastModified]);
    try { this.id = localStorage.getItem(this.memo); } catch { /* storage is off */ }
    if (TusTransfer.#claimed.has(this.id)) this.id = null;
    if (this.id) TusTransfer.#claimed.add(this.id);
  }

  // remember lets the same file go on after the page was closed.
  remember(id) {
    this.id = id;
    try {
      if (!id) return localStorage.removeItem(this.memo);
      TusTransfer.#claimed.add(id);
      localStorage.setItem(this.memo, id);
    } catch { /* storage is off or full */ }
  }

  send(method, headers, options) {
    return request(method, this.access.url(this.base + (this.id ?? "")),
      { headers: { ...this.access.headers(), "Tus-Resumable": "1.0.0", ...headers }, ...options });
  }

  async run(signal, report) {
    for (let failures = 0, reached = 0; ; failures++) {
      try {
        let answer = await this.locate(signal);
        for (;;) {
          const offset = Number(answer.getResponseHeader("Upload-Offset"));
          if (offset > reached) [reached, failures] = [offset, 0];
          if (offset >= this.file.size) break;
          const body = this.file.slice(offset, offset + PATCH_SIZE);
          answer = await this.send("PATCH", { "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" },
            { body, signal, onProgress: share => report.sent(offset + share * body.size) });
        }
        this.remember(null);
        return answer.getResponseHeader("Content-Location");
      } catch (error) {
        if (!error.passing || (failures >= RETRY_SECONDS.length && navigator.onLine)) throw error;
        const seconds = error.retryAfter || (RETRY_SECONDS[failures] ?? 30);
        report.waiting(error, seconds);
        await wait(seconds, signal);
      }
    }
  }

  // locate asks how far the upload has come, or creates it.
  async locate(signal) {
    if (this.id) {
      try {
        return await this.send("HEAD", {}, { signal });
      } catch (error) {
        if (![403, 404, 410].includes(error.status)) throw error;
        this.remember(null);
      }
    }
    const encode = text => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
    const answer = await this.send("POST", {
      "Upload-Length": this.file.size,
      "Upload-Metadata": `filename ${encode(this.file.name)},filetype ${encode(this.file.type)}`.trim(),
    }, { signal });
    // Only the id is taken, so that the upload stays on the page's own origin.
    this.remember(new URL(answer.getResponseHeader("Location"), this.base).pathname.split("/").pop());
    return answer;
  }

  discard() {
    if (!this.id) return;
    this.send("DELETE").catch(() => { /* then it expires */ });
    this.remember(null);
  }
}

// How a file gets to the gateway: as a form, or by tus. Both have run(signal,
// report), which resolves to what is known of the stored file, and discard().

/* global explain */
/* exported FormTransfer, TusTransfer */

/** @typedef {typeof access} Access */
/** @typedef {{sent(bytes: number): void, waiting(error: Failure, seconds: number): void}} Reporter */
/** @typedef {{url?: unknown, content_type?: unknown}} Outcome An application may answer anything. */
/** @typedef {{body?: Blob | FormData, signal?: AbortSignal, onProgress?: (share: number) => void}} Sending */

const PATCH_SIZE = 64 << 20; // bounds what is lost behind a proxy that buffers requests
const STALL_MS = 45_000;
const RETRY_SECONDS = [1, 2, 4, 8, 15, 30, 30, 30];

// Failure is an answer other than success; status 0 means that none came.
class Failure extends Error {
  /** @param {XMLHttpRequest} xhr */
  constructor(xhr) {
    const { message, retry } = explain(xhr.status, xhr.getResponseHeader("Content-Type"), xhr.responseText);
    super(message);
    this.status = xhr.status;
    this.hopeless = !retry;
    this.retryAfter = Number(xhr.getResponseHeader("Retry-After")) || 0;
  }

  get passing() {
    return [0, 408, 409, 423, 429, 500, 502, 503, 504].includes(this.status);
  }
}

/** @param {string} text */
function parseJSON(text) {
  try { return JSON.parse(text); } catch { return null; }
}

/**
 * request uses XMLHttpRequest, since fetch does not report an upload's progress.
 * @param {string} method
 * @param {string} url
 * @param {Sending & {headers: Record<string, string | number>}} options
 * @returns {Promise<XMLHttpRequest>}
 */
function request(method, url, { headers, body, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const xhr = new XMLHttpRequest();
    const abort = () => xhr.abort();
    let stall = 0;
    xhr.open(method, url);
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, String(value));
    xhr.upload.onloadstart = xhr.upload.onprogress = event => {
      clearTimeout(stall);
      if (event.total && event.loaded >= event.total) return onProgress?.(1);
      stall = setTimeout(abort, STALL_MS);
      onProgress?.(event.total ? event.loaded / event.total : 0);
    };
    xhr.onloadend = () => {
      clearTimeout(stall);
      signal?.removeEventListener("abort", abort);
      if (signal?.aborted) reject(signal.reason);
      else if (xhr.status && xhr.status < 300) resolve(xhr);
      else reject(new Failure(xhr));
    };
    signal?.addEventListener("abort", abort);
    xhr.send(body);
  });
}

/**
 * wait ends early when the network is back.
 * @param {number} seconds
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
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

  /**
   * @param {File} file
   * @param {string} url
   * @param {Access} access
   */
  constructor(file, url, access) {
    this.file = file;
    this.url = url;
    this.access = access;
  }

  /**
   * @param {AbortSignal} signal
   * @param {Reporter} report
   * @returns {Promise<Outcome>}
   */
  async run(signal, report) {
    const body = new FormData();
    body.append("file", this.file, this.file.name);
    const xhr = await request("POST", this.access.url(this.url), {
      headers: { ...this.access.headers(), Accept: "application/json" }, body, signal,
      onProgress: share => report.sent(share * this.file.size),
    });
    return parseJSON(xhr.responseText)?.files?.[0] ?? {};
  }

  discard() {}
}

class TusTransfer {
  resumable = true;
  /** @type {string | null} */
  id = null;
  static #claimed = new Set(); // so that a file picked twice does not become one upload

  /**
   * @param {File} file
   * @param {string} url
   * @param {Access} access
   */
  constructor(file, url, access) {
    this.file = file;
    this.access = access;
    this.base = url.replace(/\/?$/, "/");
    this.memo = JSON.stringify(["tus", this.base, file.name, file.size, file.lastModified]);
    try { this.id = localStorage.getItem(this.memo); } catch { /* storage is off */ }
  }

  /**
   * Returns the uploads that are remembered, whose files have no bytes to send.
   * @param {string} url
   * @param {Access} access
   * @returns {TusTransfer[]}
   */
  static remembered(url, access) {
    try {
      return Object.keys(localStorage).map(parseJSON).filter(memo => memo?.[0] === "tus")
        .map(([, , name, size, lastModified]) => new TusTransfer(/** @type {File} */ ({ name, size, lastModified }), url, access))
        .filter(transfer => transfer.id);
    } catch {
      return []; // storage is off
    }
  }

  // claim takes over the upload that is remembered for the file, unless another transfer has.
  claim() {
    if (TusTransfer.#claimed.has(this.id)) this.id = null;
    if (this.id) TusTransfer.#claimed.add(this.id);
  }

  /**
   * remember lets the same file go on after the page was closed.
   * @param {string | null} id
   */
  remember(id) {
    this.id = id;
    try {
      if (!id) return localStorage.removeItem(this.memo);
      TusTransfer.#claimed.add(id);
      localStorage.setItem(this.memo, id);
    } catch { /* storage is off or full */ }
  }

  /**
   * @param {string} method
   * @param {Record<string, string | number>} [headers]
   * @param {Sending} [options]
   */
  send(method, headers, options) {
    return request(method, this.access.url(this.base + (this.id ?? "")),
      { headers: { ...this.access.headers(), "Tus-Resumable": "1.0.0", ...headers }, ...options });
  }

  /**
   * @param {AbortSignal} signal
   * @param {Reporter} report
   * @returns {Promise<Outcome>}
   */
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
        return { url: answer.getResponseHeader("Content-Location") };
      } catch (error) {
        if (!(error instanceof Failure && error.passing) || (failures >= RETRY_SECONDS.length && navigator.onLine)) throw error;
        const seconds = error.retryAfter || (RETRY_SECONDS[failures] ?? 30);
        report.waiting(error, seconds);
        await wait(seconds, signal);
      }
    }
  }

  /**
   * locate asks how far the upload has come, or creates it.
   * @param {AbortSignal} signal
   */
  async locate(signal) {
    if (this.id) {
      try {
        return await this.send("HEAD", {}, { signal });
      } catch (error) {
        if (!(error instanceof Failure && [403, 404, 410].includes(error.status))) throw error;
        this.remember(null);
      }
    }
    const encode = (/** @type {string} */ text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
    const answer = await this.send("POST", {
      "Upload-Length": this.file.size,
      "Upload-Metadata": `filename ${encode(this.file.name)},filetype ${encode(this.file.type)}`.trim(),
    }, { signal });
    // Only the id is taken, so that the upload stays on the page's own origin.
    this.remember(new URL(answer.getResponseHeader("Location") ?? "", this.base).pathname.split("/").pop() ?? null);
    return answer;
  }

  discard() {
    if (!this.id) return;
    this.send("DELETE").catch(() => { /* then it expires */ });
    this.remember(null);
  }
}

// How one file goes ahead of its form, by tus.

/* global AHEAD_URL, checksum, explain, readMemo, say, wordsFor, writeMemo */
/* exported Ahead, Refusal, removeUpload, tus */

const PIECE = 8 << 20; // is held in memory, and bounds what is lost behind a proxy that buffers
const SILENCE_MS = 45_000;
const PAUSE_SECONDS = [0.25, 1, 2, 4, 8, 15, 15, 15, 15, 15];

/** Refusal stops a submission, with a message for the visitor. */
class Refusal extends Error {
  /**
   * @param {string} message
   * @param {boolean} resumable Whether what has been sent is worth keeping.
   */
  constructor(message, resumable) {
    super(message);
    this.resumable = resumable;
  }
}

/** Unavailable says that files cannot go ahead, so the form should carry them. */
class Unavailable extends Error {}

let forbiddenByPolicy = false;
addEventListener("securitypolicyviolation", event => {
  forbiddenByPolicy ||= event.disposition === "enforce" && event.blockedURI.startsWith(AHEAD_URL);
});

/**
 * Makes one request, by XMLHttpRequest since fetch does not report an upload's
 * progress. It fails only by the signal: a lost connection has the status 0.
 * @param {string} method
 * @param {string} id
 * @param {{headers?: Record<string, string | number>, body?: Blob, signal?: AbortSignal, onSent?: (bytes: number) => void}} [options]
 * @returns {Promise<XMLHttpRequest>}
 */
function tus(method, id, { headers, body, signal, onSent } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const xhr = new XMLHttpRequest(), abort = () => xhr.abort();
    let silence = setTimeout(abort, SILENCE_MS);
    xhr.upload.onprogress = ({ loaded }) => {
      clearTimeout(silence);
      silence = setTimeout(abort, SILENCE_MS);
      if (loaded) onSent?.(loaded);
    };
    xhr.onloadend = () => {
      clearTimeout(silence);
      signal?.removeEventListener("abort", abort);
      if (signal?.aborted) reject(signal.reason); else resolve(xhr);
    };
    signal?.addEventListener("abort", abort);
    xhr.open(method, AHEAD_URL + id);
    Object.entries({ "Tus-Resumable": "1.0.0", ...headers }).forEach(([name, value]) => xhr.setRequestHeader(name, String(value)));
    xhr.send(body);
  });
}

/**
 * Frees an upload's room, even if the page is about to go.
 * @param {string} id
 */
function removeUpload(id) {
  fetch(AHEAD_URL + id, { method: "DELETE", headers: { "Tus-Resumable": "1.0.0" }, keepalive: true })
    .catch(() => { /* then it expires */ });
}

/**
 * Waits, but no longer than until the network is back.
 * @param {number} seconds
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
function pause(seconds, signal) {
  return new Promise(resolve => {
    const over = new AbortController();
    const end = () => { over.abort(); clearTimeout(timer); resolve(); };
    const timer = setTimeout(end, seconds * 1000);
    addEventListener("online", end, { signal: over.signal });
    signal.addEventListener("abort", end, { signal: over.signal });
  });
}

/** Ahead is one file on its way. */
class Ahead {
  id = "";
  /** The bytes that have left the browser. */
  sent = 0;
  /** Why it is waiting to try again, if it is. */
  trouble = "";

  /** The bytes that the gateway has, or -1 while that must be asked. */
  #offset = -1;
  /** @type {string[]} */
  #sums = [];
  #sender = Math.random().toString(36);
  #answered = false;
  #failures = 0;
  #restarts = 0;
  #furthest = 0;

  /**
   * @param {{file: File, field: string, key: string, route: string, form: string}} place The key names its
   * memo, the route is the path that the form goes to, and the form is as in the Memo.
   * @param {AbortSignal} signal
   * @param {(moved: number) => void} report Is told of each change, and of the bytes that it moved.
   */
  constructor(place, signal, report) {
    this.place = place;
    this.signal = signal;
    this.report = report;
  }

  /** Finds the upload that the same file began earlier, or creates one. */
  async open() {
    const memo = readMemo(this.place.key);
    if (memo) {
      [this.id, this.#sums] = [memo.id, memo.sums];
      this.#remember(false);
    }
    while (this.id && this.#offset < 0) await this.#locate();
    // A name, a size and a date do not prove that it is the same file.
    for (let i = 0; i < this.#sums.length; i++) {
      if (checksum(await this.#read(i)) !== this.#sums[i]) this.discard();
    }
    while (!this.id) await this.#create();
  }

  /** Sends what the gateway lacks. */
  async finish() {
    while (this.#offset !== this.place.file.size) {
      if (!this.id) await this.#create();
      else if (this.#offset < 0) await this.#locate();
      else await this.#append();
    }
  }

  /**
   * Returns what takes the file's place in the form.
   * @returns {File}
   */
  reference() {
    this.#checkSender();
    this.#remember(true); // a form that gets lost on the way can be sent again
    return new File([this.id], this.place.file.name, { type: "message/external-body" });
  }

  /** Gives up what has been sent. */
  discard() {
    if (this.id && !this.#takenOver()) {
      removeUpload(this.id);
      writeMemo(this.place.key, null);
    }
    [this.id, this.#sums, this.#offset, this.#furthest, this.sent] = ["", [], -1, 0, 0];
  }

  async #create() {
    const { file, field, route } = this.place;
    const metadata = Object.entries({ filename: file.name, filetype: file.type || "application/octet-stream", field })
      .map(([name, text]) => `${name} ${btoa(String.fromCharCode(...new TextEncoder().encode(text)))}`);
    const answer = await tus("POST", "", {
      headers: { "Upload-Concat": "partial", "Upload-Length": file.size, "Upload-Metadata": metadata.join(), "Sluice-Form": route },
      signal: this.signal,
    });
    const id = answer.getResponseHeader("Location")?.match(/\/([\w-]+)$/)?.[1];
    if (answer.status !== 201 || !id) return this.#recover(answer);
    this.id = id;
    this.#remember(false);
    this.#arrive(0);
  }

  async #locate() {
    const answer = await tus("HEAD", this.id, { signal: this.signal });
    const offset = Number(answer.getResponseHeader("Upload-Offset") ?? NaN);
    if (answer.status !== 200 || !(offset >= 0)) return this.#recover(answer);
    this.#checkSender();
    if (offset > Math.min(this.#sums.length * PIECE, this.place.file.size)) this.discard(); // no sum vouches for those bytes
    else this.#arrive(offset);
  }

  async #append() {
    const offset = this.#offset, index = Math.floor(offset / PIECE);
    const piece = await this.#read(index), sum = checksum(piece);
    this.#checkSender();
    if ((this.#sums[index] ??= sum) !== sum) throw this.#unreadable();
    this.#remember(false);
    const body = new Blob([new Uint8Array(piece, offset % PIECE)]);
    const answer = await tus("PATCH", this.id, {
      headers: { "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" }, body, signal: this.signal,
      onSent: bytes => {
        const moved = offset + bytes - this.sent;
        this.sent += moved;
        this.report(moved);
      },
    });
    if (answer.status !== 204 || Number(answer.getResponseHeader("Upload-Offset")) !== offset + body.size) return this.#recover(answer);
    this.#arrive(offset + body.size);
  }

  /** @param {number} offset What the gateway says it has. */
  #arrive(offset) {
    if (offset > this.#furthest) [this.#furthest, this.#failures] = [offset, 0];
    [this.#offset, this.sent, this.trouble, this.#answered] = [offset, offset, "", true];
    this.report(0);
  }

  /**
   * Returns when it is time to try again, and throws if that cannot help.
   * @param {XMLHttpRequest} answer
   */
  async #recover(answer) {
    const { status } = answer, type = answer.getResponseHeader("Content-Type");
    const { message } = explain(status, type, answer.responseText);
    this.#offset = -1;
    // Twice in a row, it is more likely that the browser keeps no cookies.
    if (this.id && [403, 404, 410].includes(status) && this.#restarts++ < 2) return this.discard();
    if ([413, 415, 422].includes(status) && type?.startsWith("application/problem+json")) {
      throw new Refusal(message.replace(/^The file\b/, () => `“${this.place.file.name}”`), false);
    }
    const passing = [0, 408, 409, 423, 429].includes(status) || (this.id && [500, 502, 503, 504].includes(status));
    // Something on the way may block these requests, and still let the form through.
    const blocked = !status && !this.id && !this.#answered && this.#failures >= 3 && navigator.onLine;
    if (!passing || blocked || forbiddenByPolicy) throw new Unavailable();
    if (status && this.#failures >= PAUSE_SECONDS.length) throw new Refusal(message, true);
    if (this.#failures) { // one hiccup is not worth a word
      this.trouble = wordsFor(status === 429 ? "429" : status === 423 || status >= 500 ? "503" : "0").replace(/ Please .*/, "");
      this.report(0);
    }
    const seconds = PAUSE_SECONDS[this.#failures++] ?? 15;
    await pause(Math.min(Number(answer.getResponseHeader("Retry-After")), 60) || seconds, this.signal);
  }

  /**
   * @param {number} index
   * @returns {Promise<ArrayBuffer>}
   */
  async #read(index) {
    const { file } = this.place, start = index * PIECE;
    const piece = await file.slice(start, start + PIECE).arrayBuffer().catch(() => null);
    this.signal.throwIfAborted();
    if (piece?.byteLength !== Math.min(PIECE, file.size - start)) throw this.#unreadable();
    return piece;
  }

  /** @returns {Refusal} */
  #unreadable() {
    return new Refusal(say("unreadable", { files: `“${this.place.file.name}”` }), true);
  }

  /** @param {boolean} submitted */
  #remember(submitted) {
    const { key, form, field, file } = this.place;
    writeMemo(key, { id: this.id, sums: this.#sums, sender: this.#sender, form, field, name: file.name, submitted, time: Date.now() });
  }

  /** @returns {boolean} */
  #takenOver() {
    const memo = readMemo(this.place.key);
    return memo?.id === this.id && memo.sender !== this.#sender;
  }

  #checkSender() {
    if (this.#takenOver()) throw new Refusal(wordsFor("upload_taken_over"), true);
  }
}

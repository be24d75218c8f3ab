// The user's stored files. Where the route has no list, they are those of this visit.

/* global $, access, announce, extensionOf, formatSize, newFrom, partOf, settings */
/* exported gallery, linkTo */

/** @typedef {{url: string, name: string, size: number, content_type: string, created?: string}} StoredFile */
/** @typedef {{files: number, bytes: number, quotas: {used: number, limit: number}[]}} Usage */

const PAGE_SIZE = 24;
const PREVIEW_UP_TO = 25e6;
const PICTURE = /^image\/(a?png|jpeg|gif|webp|avif|bmp)$/;

/**
 * Returns a file's URL on the page's own origin, which its public one need not be.
 * @param {string} url
 * @returns {string} empty if it is no file of the gateway's
 */
function ownURL(url) {
  const path = /\/files(\/[0-9a-f]{32}(?:\/[^?#]*)?)(?:\?|$)/.exec(url)?.[1];
  return path ? settings.filesURL + path : "";
}

/**
 * Reads a file with the key. The page may not follow a redirect to an object store.
 * @param {string} url
 * @param {string} type what the copy is taken for, since it belongs to this origin
 * @returns {Promise<string>} the URL of the copy
 */
async function copyOf(url, type) {
  const answer = await access.fetch(`${ownURL(url)}?redirect=false`);
  return URL.createObjectURL(new Blob([await answer.blob()], { type }));
}

/**
 * Makes an anchor lead to a file, if the visitor can read it.
 * @param {HTMLElement} element
 * @param {string} url
 * @param {(text: string) => void} say shows how a download goes, and is given "" at its end
 */
function linkTo(element, url, say) {
  const anchor = /** @type {HTMLAnchorElement} */ (element);
  anchor.href = url;
  const readable = settings.isPublic || !access.uploadsOnly() || new URLSearchParams(anchor.search).has("token");
  if (!readable || !/^https?:$/.test(anchor.protocol)) return anchor.removeAttribute("href");
  anchor.target = "_blank"; // leaving the page would end the other uploads
  anchor.onclick = async event => {
    if (settings.isPublic || !access.key() || !ownURL(url)) return;
    event.preventDefault(); // a link cannot carry a header
    try {
      say("Downloading…");
      const href = await copyOf(url, "application/octet-stream");
      Object.assign(document.createElement("a"), { href, download: anchor.textContent?.split("/").pop() }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      say("");
    } catch (error) {
      const text = `The download failed. ${/** @type {Error} */ (error).message}`;
      say(text);
      announce(text);
    }
  };
}

/**
 * @param {string} text
 * @returns {Promise<boolean>} whether it is on the clipboard
 */
async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch { // as on plain HTTP
    const put = (/** @type {ClipboardEvent} */ event) => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", put);
    const copied = document.execCommand("copy");
    document.removeEventListener("copy", put);
    return copied;
  }
}

class Tile {
  element = newFrom("tile");
  picture = /** @type {HTMLImageElement} */ (partOf(this.element, "img"));

  /**
   * @param {StoredFile} file
   * @param {Blob} [bytes] what was just uploaded
   */
  constructor(file, bytes) {
    this.file = file;
    this.url = ownURL(file.url);
    const name = partOf(this.element, ".name"), copy = partOf(this.element, ".copy"), remove = partOf(this.element, ".delete");
    name.textContent = name.title = file.name;
    linkTo(name, file.url, text => this.say(text));
    partOf(this.element, ".preview").onclick = () => name.click();
    partOf(this.element, ".preview span").textContent = extensionOf(file.name);
    Object.assign(copy, { ariaLabel: `Copy link to ${file.name}`, onclick: () => this.copy() });
    Object.assign(remove, { ariaLabel: `Delete ${file.name}`, onclick: () => this.delete(), hidden: !settings.deletes || access.uploadsOnly() });
    this.say("");
    if (PICTURE.test(file.content_type) && file.size <= PREVIEW_UP_TO) this.preview(bytes);
  }

  /** @param {string} text or "" for the size and the day */
  say(text) {
    const created = new Date(this.file.created ?? Date.now()), thisYear = created.getFullYear() === new Date().getFullYear();
    const day = created.toLocaleDateString(undefined, { day: "numeric", month: "short", year: thisYear ? undefined : "numeric" });
    partOf(this.element, ".status").textContent = text || `${formatSize(this.file.size)} · ${day}`;
  }

  /**
   * Loads the picture once it comes near the window.
   * @param {Blob} [bytes]
   */
  preview(bytes) {
    const watcher = new IntersectionObserver(async entries => {
      if (!entries.some(entry => entry.isIntersecting)) return;
      watcher.disconnect();
      this.picture.onload = () => { this.picture.hidden = false; };
      try {
        this.picture.src = bytes ? URL.createObjectURL(bytes)
          : access.key() && !settings.isPublic ? await copyOf(this.url, this.file.content_type) : `${this.url}?redirect=false`;
      } catch { /* the extension stays in its place */ }
    }, { rootMargin: "300px" });
    watcher.observe(this.element);
  }

  async copy() {
    const link = new URL(this.file.url, location.href).href;
    if (!await copyText(link)) return this.say(link);
    const text = settings.needsAuth && !settings.isPublic ? "Copied. It opens only for you." : "Link copied.";
    this.say(text);
    announce(text);
    setTimeout(() => this.say(""), 4000);
  }

  async delete() {
    if (!confirm(`Delete “${this.file.name}”? This cannot be undone.`)) return;
    try {
      await access.fetch(this.url, { method: "DELETE" });
    } catch (error) {
      const { message, cause: status } = /** @type {Error} */ (error);
      if (status !== 404) {
        this.say(message);
        return announce(message);
      }
    }
    /** @type {HTMLElement} */ (this.element.nextElementSibling ?? this.element.previousElementSibling ?? $("picker")).focus();
    this.remove();
    gallery.changed();
    announce(`${this.file.name} is deleted.`);
    dispatchEvent(new CustomEvent("deleted", { detail: this.file.url }));
  }

  remove() {
    URL.revokeObjectURL(this.picture.src);
    this.element.remove();
    gallery.tiles.delete(this.url);
  }
}

const gallery = {
  /** @type {Map<string, Tile>} */
  tiles: new Map(),
  /** listed says that the gateway has given a list for the present credentials. */
  listed: false,
  loading: new AbortController(),
  recount: 0,

  /**
   * Shows a file that was just uploaded.
   * @param {StoredFile} file
   * @param {Blob} [bytes]
   */
  add(file, bytes) {
    if (access.uploadsOnly() && !settings.isPublic) return;
    $("tiles").prepend(...this.newTiles([file], bytes));
    this.changed();
  },

  /**
   * @param {StoredFile[]} files
   * @param {Blob} [bytes]
   * @returns {HTMLElement[]} the tiles of those that had none
   */
  newTiles(files, bytes) {
    return files.filter(file => ownURL(file.url) && !this.tiles.has(ownURL(file.url))).map(file => {
      const tile = new Tile(file, bytes);
      this.tiles.set(tile.url, tile);
      return tile.element;
    });
  },

  /** Starts afresh, as for other credentials. */
  reload() {
    this.loading.abort();
    this.loading = new AbortController();
    this.listed = false;
    this.tiles.forEach(tile => tile.remove());
    $("more").hidden = true;
    this.describe();
    if (settings.needsAuth && !access.uploadsOnly()) this.load(this.query(PAGE_SIZE));
  },

  /** @param {number} limit */
  query: limit => `?${new URLSearchParams({ route: settings.route, limit: String(limit) })}`,

  /**
   * @param {string} query
   * @returns {Promise<{files: StoredFile[], next?: string, usage: Usage}>}
   */
  async list(query) {
    return (await access.fetch(settings.filesURL + query, { signal: this.loading.signal })).json();
  },

  /** @param {string} query that of a page of the list */
  async load(query) {
    const { signal } = this.loading;
    try {
      const { files, next, usage } = await this.list(query);
      this.listed = true;
      if (!access.key()) $("auth").hidden = true; // a cookie does
      $("tiles").append(...this.newTiles(files));
      Object.assign($("more"), { hidden: !next, onclick: () => this.load(new URL(next ?? "", location.href).search) });
      this.describe(usage);
    } catch (error) {
      const { message, cause: status } = /** @type {Error} */ (error);
      if (signal.aborted || !access.key() && (status === 401 || status === 403)) return;
      $("files").hidden = false;
      $("files-note").textContent = `Your files cannot be shown. ${message}`;
    }
  },

  /** Brings the figures up to date, once for a burst of changes. */
  changed() {
    if (!this.listed) return this.describe();
    $("files-note").textContent = "";
    clearTimeout(this.recount);
    this.recount = setTimeout(() => this.list(this.query(1)).then(page => this.describe(page.usage), () => { /* the old ones stay */ }), 300);
  },

  /** @param {Usage} [usage] */
  describe(usage) {
    const quota = usage?.quotas[0];
    $("files").hidden = !usage && !this.tiles.size;
    $("files-note").textContent = !usage ? "Copy the links that you need. This list is gone when you leave the page."
      : usage.files ? "" : "Nothing here yet.";
    $("usage").textContent = !usage ? "" : `${usage.files} ${usage.files === 1 ? "file" : "files"} · ` +
      (quota ? `${formatSize(quota.used)} of ${formatSize(quota.limit)}` : formatSize(usage.bytes));
    Object.assign($("room"), { hidden: !quota, value: quota ? quota.used / quota.limit : 0 });
  },
};

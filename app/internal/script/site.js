// What the script learns from its own tag: where the gateway is, and the site's words.

/* exported AHEAD_URL, pathAtGateway, say, TRANSLATED */

const TAG = /** @type {HTMLScriptElement | null} */ (
  document.currentScript ?? document.querySelector('script[src*="/.sluice/upload.js"]')); // a module has no currentScript
const OWN_URL = new URL(TAG?.src || "/.sluice/upload.js", location.href);
const AHEAD_URL = new URL("ahead/", OWN_URL).href;

/**
 * Returns the path under which the gateway sees a URL, or null if the URL is not
 * behind it. Nobody else could put the files back into a form.
 * @param {URL} url
 * @returns {string | null}
 */
function pathAtGateway(url) {
  const root = new URL("..", OWN_URL);
  const behind = root.origin === location.origin && url.origin === root.origin && url.pathname.startsWith(root.pathname);
  return behind ? url.pathname.slice(root.pathname.length - 1) : null;
}

// An attribute of the tag, such as data-cancel, replaces the text of its name.
const TEXTS = {
  uploading: "Uploading {files}",
  files: "{count} files",
  figures: "{sent} of {total}",
  remaining: "{time} left",
  waiting: "{reason} The upload will go on by itself.",
  uploaded: "Uploaded {files}",
  cancel: "Cancel",
  cancelled: "The upload was cancelled.",
  unreadable: "{files} has changed or cannot be read. Please choose it again.",
  unfinished: "{files} is {percent}% uploaded. Choose it again and send the form to go on from there.",
  discard: "Discard",
};
const TRANSLATED = Object.keys(TEXTS).some(name => TAG?.dataset[name]);

/**
 * @param {keyof typeof TEXTS} name
 * @param {Record<string, string | number>} [values]
 * @returns {string}
 */
function say(name, values = {}) {
  return (TAG?.dataset[name] || TEXTS[name]).replace(/\{(\w+)\}/g, (mark, key) => String(values[key] ?? mark));
}

// What a script tells a visitor. The sentences are those of wording.go.

/* exported explain, wordsFor, formatSize, roundSize, formatTime */

/** @type {Record<string, {text: string, limit?: string, retry?: boolean}>} */
const WORDINGS = {/* filled in by Script */};

/**
 * Writes a size to about three digits, as suits a figure that keeps changing.
 * @param {number} bytes
 * @returns {string}
 */
function roundSize(bytes) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  let power = 0;
  while (power < units.length - 1 && bytes >= 999.5 * 1000 ** power) power++;
  const value = bytes / 1000 ** power;
  return `${Number(value.toFixed(power && value < 100 ? 1 : 0))} ${units[power]}`;
}

/**
 * Writes a size as a config file does, such as "20 MB" or "2.5 MiB". One that
 * would need more than four digits is rounded.
 * @param {number} bytes
 * @returns {string}
 */
function formatSize(bytes) {
  const units = { TiB: 2 ** 40, TB: 1e12, GiB: 2 ** 30, GB: 1e9, MiB: 2 ** 20, MB: 1e6, KiB: 2 ** 10, kB: 1e3 };
  for (const [name, unit] of Object.entries(units)) {
    const value = bytes / unit;
    if (value >= 1 && bytes % unit * 100 % unit === 0 && String(value).replace(".", "").length <= 4) return `${value} ${name}`;
  }
  return roundSize(bytes);
}

/**
 * @param {number} seconds
 * @returns {string}
 */
function formatTime(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/**
 * Returns the sentences for an error's code, or for a status.
 * @param {string} code
 * @param {{limit?: number, file?: string}} [about]
 * @returns {string}
 */
function wordsFor(code, { limit = 0, file = "" } = {}) {
  const { text, limit: more } = WORDINGS[code] ?? WORDINGS["4xx"];
  return (limit && more ? `${text} ${more}` : text)
    .replace("{size}", formatSize(limit)).replace("{count}", String(limit))
    .replace("{file}", () => file ? `“${file}”` : "The file");
}

/**
 * Collects the texts in an application's JSON, such as {"errors": {"file": ["too old"]}}.
 * @param {unknown} value
 * @returns {string[]}
 */
function textsIn(value) {
  if (typeof value === "string") return value.trim() ? [value.trim()] : [];
  if (Array.isArray(value)) return value.flatMap(textsIn);
  if (!value || typeof value !== "object") return [];
  const members = /** @type {Record<string, unknown>} */ (value);
  return textsIn(members.message ?? members.detail ?? Object.values(members));
}

/**
 * Words an answer that is no success, be it the gateway's, an application's or a
 * proxy's, and says whether it can help to try again.
 * @param {number} status 0 if no answer came
 * @param {string | null} [type] its Content-Type
 * @param {string} [body]
 * @returns {{message: string, retry: boolean}}
 */
function explain(status, type = "", body = "") {
  /** @type {Record<string, unknown>} */
  let doc = {};
  try { doc = JSON.parse(body) ?? {}; } catch { /* it is no JSON */ }
  const ours = doc.type === "about:blank" && typeof doc.code === "string";
  const code = [ours ? String(doc.code) : "", String(status), status >= 500 ? "5xx" : "4xx"]
    .find(name => Object.hasOwn(WORDINGS, name)) ?? "4xx";
  const retry = WORDINGS[code].retry ?? false;
  if (ours && typeof doc.message === "string") return { message: doc.message, retry };

  // What an application says of a refusal is for its visitors. What it says of its own failure is not.
  const said = status >= 500 ? []
    : [doc.errors, doc.message ?? doc.detail ?? doc.error ?? doc.title, type?.startsWith("text/plain") && body].map(textsIn);
  const lines = (said.find(texts => texts.length) ?? []).slice(0, 5);
  return { message: lines.map(line => line.charAt(0).toUpperCase() + line.slice(1, 400)).join("\n") || wordsFor(code), retry };
}

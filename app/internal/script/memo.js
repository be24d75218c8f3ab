// What the browser remembers of an unfinished upload. The file itself is not kept:
// some browsers would copy all of it, and the next person at the computer could send it.

/* global AHEAD_URL */
/* exported readMemo, writeMemo, allMemos, checksum */

/**
 * @typedef {object} Memo
 * @property {string} id The upload's.
 * @property {string[]} sums The checksum of each piece that may have reached the gateway.
 * @property {string} sender Tells which window is sending.
 * @property {string} form The path of the form's own action.
 * @property {string} field
 * @property {string} name The file's.
 * @property {boolean} submitted
 * @property {number} time
 */

const MEMO_PREFIX = `sluice ${AHEAD_URL} `;
const MEMO_LIFE_MS = 24 * 3600_000;

/**
 * @param {string} key
 * @returns {Memo | null}
 */
function readMemo(key) {
  try {
    const memo = JSON.parse(localStorage.getItem(MEMO_PREFIX + key) ?? "null");
    if (Array.isArray(memo?.sums) && Date.now() - memo.time < MEMO_LIFE_MS) return memo;
  } catch { /* storage is off */ }
  writeMemo(key, null);
  return null;
}

/**
 * @param {string} key
 * @param {Memo | null} memo null forgets.
 */
function writeMemo(key, memo) {
  try {
    if (memo) return localStorage.setItem(MEMO_PREFIX + key, JSON.stringify(memo));
  } catch { /* storage is off or full, and an older memo would lack a sum */ }
  try { localStorage.removeItem(MEMO_PREFIX + key); } catch { /* storage is off */ }
}

/** @returns {Map<string, Memo>} */
function allMemos() {
  const memos = new Map();
  try {
    for (const name of Object.keys(localStorage).filter(name => name.startsWith(MEMO_PREFIX))) {
      const key = name.slice(MEMO_PREFIX.length), memo = readMemo(key);
      if (memo) memos.set(key, memo);
    }
  } catch { /* storage is off */ }
  return memos;
}

/**
 * Returns 64 bits that tell a changed piece from the one that was sent. They guard
 * against accidents, which is enough, and crypto.subtle is missing without HTTPS.
 * @param {ArrayBuffer} bytes
 * @returns {string}
 */
function checksum(bytes) {
  const words = new Int32Array(bytes, 0, bytes.byteLength >>> 2);
  let a = bytes.byteLength | 0, b = 1;
  for (let i = 0; i < words.length; i++) { // each step can be undone, so no change is lost by itself
    a = Math.imul(a ^ words[i], 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + a | 0, 0x85ebca77);
    b ^= b >>> 13;
  }
  return [a, b, ...new Uint8Array(bytes, words.byteLength)].map(n => (n >>> 0).toString(36)).join(".");
}

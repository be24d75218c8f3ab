// The note beside a file input whose upload was left unfinished.

/* global Panel, actionOf, allMemos, readMemo, removeUpload, say, tus, writeMemo */
/* exported removeNotes, showNotes */

/** @type {Map<Panel, HTMLFormElement | null>} */
const notes = new Map();
/** @type {Map<string, Memo>} The memos whose input has not been seen yet. */
let unplaced = new Map();
const newInputs = new MutationObserver(placeNotes);

function showNotes() {
  removeNotes();
  unplaced = new Map([...allMemos()].filter(([, memo]) => !memo.submitted));
  newInputs.observe(document, { childList: true, subtree: true });
  placeNotes();
}

/** @param {HTMLFormElement} [form] Without it, those of all forms. */
function removeNotes(form) {
  for (const [panel, owner] of notes) {
    if (form && owner !== form) continue;
    panel.remove();
    notes.delete(panel);
  }
}

function placeNotes() {
  for (const [key, memo] of unplaced) {
    const input = [...document.getElementsByName(memo.field)].find(element =>
      element instanceof HTMLInputElement && element.type === "file" && element.form && actionOf(element.form, null).pathname === memo.form);
    if (!input) continue;
    unplaced.delete(key);
    showNote(/** @type {HTMLInputElement} */ (input), key, memo);
  }
  if (!unplaced.size) newInputs.disconnect();
}

/**
 * Promises nothing until the gateway has said that it still holds the upload.
 * @param {HTMLInputElement} input
 * @param {string} key
 * @param {Memo} memo
 */
async function showNote(input, key, memo) {
  const untouched = () => readMemo(key)?.sender === memo.sender;
  const panel = new Panel(() => {
    panel.remove();
    if (!untouched()) return;
    writeMemo(key, null);
    removeUpload(memo.id);
  }, input);
  notes.set(panel, input.form);
  const answer = await tus("HEAD", memo.id);
  if ([403, 404, 410].includes(answer.status) && untouched()) writeMemo(key, null);
  const [offset, length] = ["Upload-Offset", "Upload-Length"].map(name => Number(answer.getResponseHeader(name)));
  if (!offset || !length || !notes.has(panel)) return;
  (input.closest("label") ?? input).after(panel.root);
  const message = say("unfinished", { files: `“${memo.name}”`, percent: Math.max(1, Math.floor(100 * offset / length)) });
  panel.show({ state: "unfinished", message, button: say("discard") });
}

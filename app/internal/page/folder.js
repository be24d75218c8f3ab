// The files in a dropped folder.

/* exported filesIn */

/** What a file manager puts into a folder, unseen by its user. */
const CLUTTER = /^(\.DS_Store|\._.*|Thumbs\.db|desktop\.ini)$/i;

/**
 * Yields the files at and below an entry, in the order of their names. One that
 * cannot be read, or such a folder, is yielded without a file.
 * @param {FileSystemEntry} entry
 * @returns {AsyncGenerator<{path: string, file?: File}>}
 */
async function* filesIn(entry) {
  const path = entry.fullPath.slice(1);
  /** @type {FileSystemEntry[]} */
  const entries = [];
  try {
    if (entry.isFile) {
      yield { path, file: await new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject)) };
      return;
    }
    const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
    for (let before = -1; entries.length > before;) { // a call gives a hundred or so
      before = entries.length;
      entries.push(...await new Promise((resolve, reject) => reader.readEntries(resolve, reject)));
    }
  } catch {
    yield { path };
  }
  entries.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  for (const child of entries) {
    if (!CLUTTER.test(child.name)) yield* filesIn(child);
  }
}

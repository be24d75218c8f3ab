// A note for each upload that an earlier visit left unfinished. A page cannot open
// a file by itself, so the visitor has to choose it again.

/* global $, TusTransfer, access, extensionOf, formatSize, gallery, newFrom, partOf, settings */
/* exported notes */

const notes = {
  /** @type {Map<string, HTMLElement | null>} by a transfer's memo; null once the note is settled */
  rows: new Map(),

  /** Shows the uploads that the gateway still has, or cannot be asked about. */
  async load() {
    for (const transfer of settings.tusURL ? TusTransfer.remembered(settings.tusURL, access) : []) {
      if (this.rows.get(transfer.memo) === null) continue;
      const { name, size } = transfer.file;
      let offset = 0;
      try {
        const answer = await transfer.send("HEAD");
        const url = answer.getResponseHeader("Content-Location");
        offset = Number(answer.getResponseHeader("Upload-Offset"));
        if (url) gallery.add({ url, name, size, content_type: "" });
      } catch (error) {
        if ([404, 410].includes(/** @type {Failure} */ (error).status)) offset = size;
      }
      if (this.rows.get(transfer.memo) === null) continue; // the file was chosen meanwhile
      if (offset < size) {
        this.show(transfer, offset);
      } else {
        transfer.remember(null);
        this.settle(transfer.memo);
      }
    }
  },

  /**
   * @param {TusTransfer} transfer
   * @param {number} offset
   */
  show(transfer, offset) {
    const { name, size } = transfer.file, row = newFrom("row");
    row.dataset.state = "paused";
    partOf(row, ".name").textContent = name;
    partOf(row, ".badge").textContent = extensionOf(name);
    partOf(row, ".status").textContent = `${offset ? `Stopped at ${Math.floor(100 * offset / size)}% of` : "Not finished ·"} ` +
      `${formatSize(size)}. Choose the same file again to resume the upload.`;
    Object.assign(partOf(row, "progress"), { value: offset / size, ariaLabel: `Progress of ${name}` });
    Object.assign(partOf(row, ".toggle"), { textContent: "Resume", ariaLabel: `Resume ${name}`, onclick: () => $("picker").click() });
    Object.assign(partOf(row, ".dismiss"), {
      textContent: "Cancel", ariaLabel: `Cancel ${name}`,
      onclick: () => { transfer.discard(); this.settle(transfer.memo); $("picker").focus(); },
    });
    this.rows.get(transfer.memo)?.remove();
    this.rows.set(transfer.memo, row);
    $("unfinished").append(row);
  },

  /** @param {string} memo that of an upload which needs no note any more */
  settle(memo) {
    this.rows.get(memo)?.remove();
    this.rows.set(memo, null);
  },
};

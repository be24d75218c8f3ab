// Usage: node fetch.mjs BASE FILE. Prints each answer as a line of JSON.
import { createReadStream, readFileSync } from "node:fs";

const [base, path] = process.argv.slice(2);

async function send(route, options) {
  const response = await fetch(base + route, options);
  console.log(JSON.stringify({ status: response.status, body: await response.text() }));
}

function formOf(...blobs) {
  const form = new FormData();
  form.append("tag", "é");
  for (const blob of blobs) form.append("file", blob, 'résumé "履歴書".bin');
  form.append("tag", "日本");
  return form;
}

async function* mebibytes(n) {
  while (n-- > 0) yield new Uint8Array(1 << 20);
}

const file = new Blob([readFileSync(path)]);
const huge = new Blob(Array(64).fill(file));
await send("/upload", { method: "POST", body: formOf(file, new Blob([])) });
await send("/upload/" + encodeURIComponent("é 1%.bin"), { method: "PUT", body: createReadStream(path), duplex: "half" });
await send("/small/a.bin", { method: "PUT", body: mebibytes(200), duplex: "half" });
await send("/small", { method: "POST", body: formOf(huge) });
await send("/tiny", { method: "POST", body: formOf(huge) });
await send("/upload/after.bin", { method: "PUT", body: file });

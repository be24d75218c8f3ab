// Uploads a file with tus-js-client, and prints the upload's URL.
// Usage: node tus-client.cjs ENDPOINT FILE WAY
const fs = require("node:fs");
const { PassThrough } = require("node:stream");
const tus = require("tus-js-client");

const [endpoint, path, way] = process.argv.slice(2);
const chunkSize = 700_000;
const ways = {
  whole: {},
  chunks: { chunkSize },
  creation: { chunkSize, uploadDataDuringCreation: true },
  override: { chunkSize, overridePatchMethod: true },
  parallel: { parallelUploads: 3 },
  deferred: { chunkSize, uploadLengthDeferred: true },
  pause: { chunkSize, onChunkComplete: () => upload.abort().then(() => upload.start()) },
  terminate: { chunkSize, onChunkComplete: () => upload.abort(true).then(() => console.log(upload.url)) },
};
const source = way === "deferred" ? fs.createReadStream(path).pipe(new PassThrough()) : fs.readFileSync(path);
const upload = new tus.Upload(source, {
  endpoint,
  metadata: { filename: "résumé 履歴書.bin", filetype: "application/x-test" },
  retryDelays: [0, 50, 100, 200],
  onSuccess: () => console.log(upload.url),
  onError: error => {
    console.error(error.message);
    process.exitCode = 1;
  },
  ...ways[way],
});
upload.start();

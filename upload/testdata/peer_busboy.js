// Reads a JSON list of requests on standard input, and prints the files that busboy finds in each.
const busboy = require("busboy");
const fs = require("node:fs");

/**
 * @param {{ContentType: string, Body: string}} request The body is in base64.
 * @returns {Promise<string[]>} The content of each complete file, in base64.
 */
function filesIn(request) {
  return new Promise((resolve) => {
    const files = [];
    const parser = busboy({ headers: { "content-type": request.ContentType } });
    parser.on("file", (_, stream) => {
      const chunks = [];
      stream.on("data", (chunk) => chunks.push(chunk));
      stream.on("end", () => files.push(Buffer.concat(chunks).toString("base64")));
      stream.on("error", () => {});
    });
    // Some bodies never close the parser; by the second turn it has done what it will.
    parser.on("error", () => {});
    parser.end(Buffer.from(request.Body, "base64"));
    setImmediate(() => setImmediate(() => resolve(files)));
  });
}

Promise.all(JSON.parse(fs.readFileSync(0)).map(filesIn)).then((found) => process.stdout.write(JSON.stringify(found)));

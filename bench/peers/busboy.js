// busboy on Node's http server: node busboy.js PORT [DIRECTORY]
// Without a directory, files are counted and dropped.
'use strict';

const busboy = require('busboy');
const fs = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const { finished, pipeline } = require('node:stream/promises');

const [port, dir] = process.argv.slice(2);
let serial = 0;

async function take(stream) {
  if (dir) {
    const out = fs.createWriteStream(path.join(dir, String(++serial)));
    await pipeline(stream, out);
    return { size: out.bytesWritten };
  }
  let size = 0;
  await finished(stream.on('data', (chunk) => { size += chunk.length; }));
  return { size };
}

http.createServer((req, res) => {
  const reply = (status, body) => {
    if (res.headersSent) return;
    res.statusCode = status;
    res.setHeader('Content-Type', 'application/json');
    res.end(JSON.stringify(body));
  };
  const fail = (err) => reply(500, { error: err.message });
  const files = [];
  req.pipe(busboy({ headers: req.headers }))
    .on('file', (_, stream) => files.push(take(stream).catch(fail)))
    .on('error', fail)
    .on('close', async () => reply(201, { files: await Promise.all(files) }));
}).listen(Number(port), '127.0.0.1');

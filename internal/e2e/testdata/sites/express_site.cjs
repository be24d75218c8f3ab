// An ordinary Express site. The script's tag is on its page if the query has "script".
const crypto = require("node:crypto");
const express = require("express");
const multer = require("multer");
const { WebSocketServer } = require("ws");

const sum = data => crypto.createHash("sha256").update(data).digest("hex");
const app = express();

app.get("/new", (req, res) => res.send(`<!doctype html>${"script" in req.query ? '<script src="/.sluice/upload.js" defer></script>' : ""}
  <form method="post" action="/echo" enctype="multipart/form-data">
  <input name="title" value="é"><input type="file" name="file" multiple><button id="send">Send</button></form>`));

app.post("/echo", multer({ defParamCharset: "utf8" }).any(), (req, res) => res.type("text").send(JSON.stringify([
  ...Object.entries(req.body ?? {}).flatMap(([field, values]) => [values].flat().map(value => ({ field, sum: sum(String(value)) }))),
  ...(req.files ?? []).map(file => ({ field: file.fieldname, name: file.originalname, sum: sum(file.buffer) })),
])));

// What a socket says goes back to it, and to every stream of events.
const streams = new Set();
app.get("/events", (req, res) => {
  res.type("text/event-stream").flushHeaders();
  streams.add(res);
  res.on("close", () => streams.delete(res));
});
const [host, port] = process.argv[2].split(":");
new WebSocketServer({ server: app.listen(Number(port), host), path: "/socket" }).on("connection", socket => socket.on("message", text => {
  socket.send(`echo ${text}`);
  streams.forEach(stream => stream.write(`data: ${text}\n\n`));
}));

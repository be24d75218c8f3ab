# An application that echoes what the gateway forwards. The test puts the
# manual's verify function before it. Arguments: PORT SECRET.
import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


class Application(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        pairs = parse_qsl(body.decode(), keep_blank_values=True)
        if not verify("forward", self.headers.get("Sluice-Signature", ""), body, sys.argv[2]):
            return self.answer(403, {"code": "not_from_the_gateway"})
        files = json.loads(dict(pairs)["sluice_manifest"])["files"]
        if ("refuse", "yes") in pairs:
            return self.answer(422, {"code": "refused", "files": files})
        headers = [f"{name.lower()}: {value}" for name, value in self.headers.items()]
        self.answer(202, {"files": files, "pairs": pairs, "headers": headers, "query": urlsplit(self.path).query})

    def answer(self, status, document):
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("Set-Cookie", "seen=1")
        self.end_headers()
        self.wfile.write(body)


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Application).serve_forever()

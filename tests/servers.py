"""Real servers on loopback, for the tests and the benchmark."""

import os
import re
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        server = self.server
        with server.lock:
            server.connections += 1
            server.most_connections = max(server.most_connections, server.connections)
        try:
            super().handle()
        except ConnectionError:
            pass
        finally:
            with server.lock:
                server.connections -= 1

    def do_GET(self):
        path = self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        if (failure := self.server.fault(self)) or not path.is_file():
            return self.send_error(failure or 404)
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            start, stop = 0, status.st_size
            asked = self.server.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            self.send_response(206 if asked else 200)
            if asked:
                start, stop = int(asked[1]), min(int(asked[2]) + 1, stop)
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{status.st_size}")
            if self.server.etags:
                self.send_header("ETag", f'"{status.st_mtime_ns}"')
            self.send_header("Content-Length", str(stop - start))
            self.end_headers()
            if self.command == "GET":
                self.server.sent.append((path.name, start, stop))
                self.wfile.write(os.pread(file.fileno(), stop - start, start))

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class Http(ThreadingHTTPServer):
    """Serves a folder, also as a proxy. `fault` sees each request, and may give a status to answer with."""

    request_queue_size = 256
    ranges = etags = True

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.port, self.url = folder, self.server_port, f"http://127.0.0.1:{self.server_port}"
        self.fault, self.sent = lambda request: None, []
        self.lock, self.connections, self.most_connections = threading.Lock(), 0, 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class XRootD:
    """Serves a folder that anyone may enter. xrootd cannot bind to one address, but takes a socket as from systemd."""

    def __init__(self, folder):
        self.folder, self.port = folder, 0
        (folder / ".config").write_text(
            f"oss.localroot {folder}\nall.export / r/o\nall.adminpath {folder}/.admin\nall.pidpath {folder}/.admin\n"
        )
        self.start()
        self.url = f"root://127.0.0.1:{self.port}/"

    def start(self):
        with socket.create_server(("127.0.0.1", self.port)) as listener:
            self.port = listener.getsockname()[1]
            user = ["-R", "nobody"] if os.geteuid() == 0 else []
            command = ["xrootd", "-I", "v4", "-p", str(self.port), "-c", self.folder / ".config", *user]
            activated = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null >.log 2>&1'
            (self.folder / ".log").write_text("")
            self.process = subprocess.Popen(
                ["sh", "-c", activated, "sh", *command], cwd=self.folder, stdin=listener
            )
        for _ in range(400):
            if re.search("xrootd .* initialization completed", log := (self.folder / ".log").read_text()):
                return
            time.sleep(0.05)
        self.stop()
        raise RuntimeError(f"xrootd did not start:\n{log}")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

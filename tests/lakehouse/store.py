"""An S3-compatible server on loopback, behind a relay that counts, delays and spoils requests."""

import http.client
import os
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from pyarrow import fs

from tests.lakehouse import jars
from tests.processes import wait_until

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # the JVM and its workers inherit it
os.environ["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_required"  # S3Proxy lacks the newer ones

HOST, REGION = "127.0.0.1", "eu-west-1"
KEY, SECRET = "dummy-key", "dummy-secret-hunter2"
_SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Reduce your request rate</Message></Error>"


class Request(NamedTuple):
    method: str
    path: str
    headers: http.client.HTTPMessage

    @property
    def is_of_data(self):
        """As against a listing, or a table's log."""
        return ".parquet" in self.path.partition("?")[0]


class Relay(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream):
        super().__init__((HOST, 0), _Handler)
        self.upstream, self.endpoint = upstream, f"http://{HOST}:{self.server_port}"
        self.requests, self.delay = [], 0.0
        self.fault = lambda request: None  # or throttle, deny, drop, cut or shorten

    def handle_error(self, request, client_address):
        pass  # clients hang up on bodies that they no longer want

    def client(self):
        """For setting up, past the relay."""
        return fs.S3FileSystem(
            endpoint_override=f"http://{HOST}:{self.upstream}",
            region="us-east-1",  # the only one in which S3Proxy makes buckets
            access_key=KEY,
            secret_key=SECRET,
            allow_bucket_creation=True,
        )

    def hadoop_settings(self):
        return {
            "fs.s3a.endpoint": self.endpoint,
            "fs.s3a.endpoint.region": REGION,
            "fs.s3a.path.style.access": "true",
            "fs.s3a.access.key": KEY,
            "fs.s3a.secret.key": SECRET,
        }


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        request = Request(self.command, self.path, self.headers)
        self.server.requests.append(request)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        time.sleep(self.server.delay)
        fault = self.server.fault(request)
        if fault == "drop":
            self.close_connection = True
        elif fault in ("throttle", "deny"):
            text = _SLOW_DOWN if fault == "throttle" and self.command != "HEAD" else b""
            self.start(503 if fault == "throttle" else 403, {"Content-Length": len(text)})
            self.wfile.write(text)
        else:
            with closing(http.client.HTTPConnection(HOST, self.server.upstream)) as upstream:
                upstream.request(self.command, self.path, body or None, dict(self.headers))
                self.pass_on(upstream.getresponse(), fault)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def pass_on(self, response, fault):
        headers = {k.title(): v for k, v in response.getheaders() if k != "Transfer-Encoding"}
        if self.command == "HEAD" or not (fault or response.chunked):
            self.start(response.status, headers)
            while block := response.read(1 << 20):
                self.wfile.write(block)
            return
        whole = response.read()
        sent = whole[: len(whole) // 2] if fault else whole
        self.start(
            response.status, headers | {"Content-Length": len(whole if fault == "cut" else sent)}
        )
        self.wfile.write(sent)
        self.close_connection = fault == "cut"

    def start(self, status, headers):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()


@contextmanager
def serving():
    """With the empty bucket `lake`. S3Proxy keeps objects in memory, and checks signatures."""
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    settings = {
        "s3proxy.endpoint": f"http://{HOST}:{port}",
        "s3proxy.authorization": "aws-v2-or-v4",
        "s3proxy.identity": KEY,
        "s3proxy.credential": SECRET,
        "s3proxy.ignore-unknown-headers": "true",
        "jclouds.provider": "transient-nio2",
        "jclouds.identity": "unused",
        "jclouds.credential": "unused",
    }
    command = [
        "java",
        "-DLOG_LEVEL=error",
        "-jar",
        jars.fetched(jars.S3PROXY),
        "--properties",
        "/dev/stdin",
    ]

    def listens():
        assert server.poll() is None, "S3Proxy has stopped"
        with suppress(ConnectionError), socket.create_connection((HOST, port)):
            return True

    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
        ) as server,
        Relay(port) as relay,
    ):
        try:
            server.stdin.write("".join(f"{name}={value}\n" for name, value in settings.items()))
            server.stdin.close()
            threading.Thread(target=relay.serve_forever, daemon=True).start()
            wait_until(listens, "S3Proxy")
            relay.client().create_dir("lake")
            yield relay
        finally:
            server.kill()
            relay.shutdown()

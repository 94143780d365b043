"""A loopback TCP proxy, to put the faults of a network between hpd and a real server."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, server_port):
        self.hang_up_on = None  # bytes from a client at which it ends the connection
        self.replies = threading.Event()  # clear it to hold back what the server sends
        self.replies.set()
        self._server_port, self._is_silent = server_port, False
        self._live, self._stranded = set(), set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def fall_silent(self):
        """As if the host had vanished: nothing gets through, and nothing is closed."""
        self._is_silent = True
        self._stranded |= self._live

    def recover(self):
        """Serve new connections. The old ones stay open at both ends, and dead."""
        self._is_silent = False

    def reset(self):
        """Close the dead connections, as keep-alive probes do in the end."""
        stranded, self._stranded = self._stranded, set()
        _close(*stranded)

    def close(self):
        self.replies.set()
        _close(self._listener, *self._live, *self._stranded)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self._is_silent:
                    self._stranded.add(client)
                else:
                    self._connect(client)

    def _connect(self, client):
        try:
            server = socket.create_connection(("127.0.0.1", self._server_port))
        except OSError:
            _close(client)
            return
        self._live |= {client, server}
        for ends in ((client, server, False), (server, client, True)):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._forward, args=ends, daemon=True).start()

    def _forward(self, source, target, is_reply):
        with suppress(OSError):
            while (data := source.recv(1 << 18)) and source not in self._stranded:
                if is_reply:
                    self.replies.wait()
                elif self.hang_up_on and self.hang_up_on in data:
                    break
                target.sendall(data)
        self._live -= {source, target}
        if source not in self._stranded:
            _close(source, target)


def _close(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()

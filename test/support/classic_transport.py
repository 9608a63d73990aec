"""A client of Gazebo Classic's transport: protobuf messages over TCP, matched up by a master.

Messages are dicts from field number to value, as numbered in Gazebo's `.proto` files.
"""

import io
import socket
import struct
import threading
from collections import defaultdict
from contextlib import suppress

HOST, MASTER_PORT = '127.0.0.1', 11345
VARINT, DOUBLE, BYTES, FLOAT = 0, 1, 2, 5


def encode(message):
    parts = []
    for number, value in message.items():
        if isinstance(value, float):
            parts += _varint(8 * number + DOUBLE), struct.pack('<d', value)
        elif isinstance(value, int):
            parts += _varint(8 * number + VARINT), _varint(value)
        else:
            data = value.encode() if isinstance(value, str) else encode(value)
            parts += _varint(8 * number + BYTES), _varint(len(data)), data
    return b''.join(parts)


def fields(data):
    """Each field's number and value. Texts and inner messages stay bytes."""
    stream = io.BytesIO(data)
    while stream.tell() < len(data):
        number, kind = divmod(_read_varint(stream), 8)
        if kind == VARINT:
            yield number, _read_varint(stream)
        elif kind == BYTES:
            yield number, stream.read(_read_varint(stream))
        else:
            layout = struct.Struct({DOUBLE: '<d', FLOAT: '<f'}[kind])
            yield number, layout.unpack(stream.read(layout.size))[0]


def decode(data):
    """A message that repeats no field."""
    return dict(fields(data))


def _varint(number):
    rest, low = divmod(number, 128)
    return bytes([low + 128]) + _varint(rest) if rest else bytes([low])


def _read_varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * _read_varint(stream)


class Connection:
    """Each message follows its length, which is written as eight hexadecimal digits."""

    def __init__(self, connected):
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket, self._stream = connected, connected.makefile('rb')

    def send(self, message):
        data = encode(message)
        self.socket.sendall(f'{len(data):08x}'.encode() + data)

    def request(self, kind, message):
        """Send `message` in a Packet, which has a time stamp, a kind and a content."""
        self.send({1: {1: 0, 2: 0}, 2: kind, 3: message})

    def __iter__(self):
        with suppress(ConnectionError):
            while length := self._stream.read(8):
                yield self._stream.read(int(length, 16))


class Transport:
    """Raises ConnectionRefusedError while Gazebo's master is not up. Callbacks run in threads."""

    def __init__(self, world):
        self._master = Connection(socket.create_connection((HOST, MASTER_PORT)))
        self._server = socket.create_server((HOST, 0))
        self._port = self._server.getsockname()[1]
        self._prefix = f'/gazebo/{world}/'
        self._wanted, self._readers = {}, defaultdict(list)
        self._sockets, self._threads = [self._master.socket, self._server], []
        self._in_thread(self._follow_master)
        self._in_thread(self._accept_readers)

    def subscribe(self, topic, kind, callback):
        subscription = {1: self._prefix + topic, 2: HOST, 3: self._port, 4: f'gazebo.msgs.{kind}'}
        self._wanted[self._prefix + topic] = subscription, callback
        self._master.request('subscribe', subscription)

    def advertise(self, topic, kind):
        offer = {1: self._prefix + topic, 2: f'gazebo.msgs.{kind}', 3: HOST, 4: self._port}
        self._master.request('advertise', offer)

    def is_heard(self, topic):
        """Until Gazebo has connected back, what is published is dropped."""
        return bool(self._readers[self._prefix + topic])

    def publish(self, topic, message):
        for reader in self._readers[self._prefix + topic]:
            reader.send(message)

    def close(self):
        self._readers.clear()
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        for each in self._sockets:
            each.close()

    def _in_thread(self, function, *arguments):
        self._threads.append(threading.Thread(target=function, args=arguments, daemon=True))
        self._threads[-1].start()

    def _follow_master(self):
        for packet in map(decode, self._master):
            if packet[2] in (b'publisher_subscribe', b'publisher_advertise'):
                offer = decode(packet[3])
                if wanted := self._wanted.pop(offer[1].decode(), None):
                    self._in_thread(self._read, offer[4], *wanted)

    def _read(self, port, subscription, callback):
        publisher = Connection(socket.create_connection((HOST, port)))
        self._sockets.append(publisher.socket)
        publisher.request('sub', subscription)
        for message in publisher:
            callback(message)

    def _accept_readers(self):
        with suppress(OSError):  # which is how `close` ends the wait
            while True:
                reader = Connection(self._server.accept()[0])
                self._sockets.append(reader.socket)
                subscription = decode(decode(next(iter(reader)))[3])
                self._readers[subscription[1].decode()].append(reader)

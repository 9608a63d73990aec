"""A bad radio between each host and a bridge. Runs as root, in the bridge's network namespace.

    radio.py HOST_NAMESPACE...

Each host gets an interface `wlan0`, MTU 1500. A line of JSON on stdin sets the faults. They are
made here and not with netem, which many kernels lack.
"""

import fcntl
import heapq
import json
import os
import random
import select
import struct
import subprocess
import sys
import time

TUNSETIFF, TAP_WITHOUT_PREFIX = 0x400454CA, 0x1002
IPV4 = b'\x08\x00'


def ip(command):
    subprocess.run(['ip', *command.split()], check=True)


def tap(name):
    descriptor = os.open('/dev/net/tun', os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, TUNSETIFF, struct.pack('16sH22x', name.encode(), TAP_WITHOUT_PREFIX))
    return descriptor


def connect(hosts):
    """For each interface: the one at its other end, its host, and whether it is the host's."""
    ip('link add name bridge type bridge mcast_snooping 0')
    ip('link set dev bridge up')
    ends = {}
    for number, host in enumerate(hosts):
        near, far = tap('wlan0'), tap(f'port{number}')
        ends |= {near: (far, number, True), far: (near, number, False)}
        ip(f'link set dev port{number} master bridge up')
        ip(f'link set dev wlan0 netns {host}')
        ip(f'-n {host} address add 10.77.0.{number + 1}/24 dev wlan0')
        ip(f'-n {host} link set dev wlan0 mtu 1500 up')
        ip(f'-n {host} link set dev lo up')
        ip(f'-n {host} route add 224.0.0.0/4 dev wlan0')
    return ends


def relay(ends):
    faults, flying, chance = {}, [], random.Random(0)
    while True:
        pause = max(flying[0][0] - time.monotonic(), 0) if flying else None
        for ready in select.select([0, *ends], [], [], pause)[0]:
            if ready == 0:
                if not (lines := os.read(0, 65536).splitlines()):
                    return
                faults = json.loads(lines[-1])
                continue
            packet, (other_end, host, from_host) = os.read(ready, 2048), ends[ready]
            if host in faults.get('cut', ()):
                continue
            # Faults strike once a packet, on its way to the receiver. Wi-Fi repeats ARP by itself.
            strike = {} if from_host or packet[12:14] != IPV4 else faults
            if chance.random() >= strike.get('loss', 0):
                for _ in range(1 + (chance.random() < strike.get('repeat', 0))):
                    delay = strike.get('delay', 0) + strike.get('jitter', 0) * chance.random()
                    heapq.heappush(flying, (time.monotonic() + delay, other_end, packet))
        while flying and flying[0][0] <= time.monotonic():
            os.write(*heapq.heappop(flying)[1:])


if __name__ == '__main__':
    interfaces = connect(sys.argv[1:])
    print('ready', flush=True)
    relay(interfaces)

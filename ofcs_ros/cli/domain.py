"""A ROS domain of one's own, so that a simulation never talks to a real robot or another run."""

from __future__ import annotations

import contextlib
import errno
import os
import socket
from collections.abc import Iterator, MutableMapping
from pathlib import Path

#: People choose small ids by hand, and above 101 the ports of DDS are ephemeral ones.
_DOMAINS = range(32, 102)
_FIRST_PORT, _PORTS_PER_DOMAIN = 7400, 250
#: Each of these can name other hosts, or override the discovery range.
_OUTWARD = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


def keep_local(environment: MutableMapping[str, str]) -> None:
    """Limit ROS discovery under `environment` to this machine."""
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in _OUTWARD:
        environment.pop(name, None)


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """Reserve a domain id that nothing on this machine uses."""
    busy = _domains_in_use()
    for offset in range(len(_DOMAINS)):
        # Not the same one each time: the last run's participants may not have timed out yet.
        domain = _DOMAINS[(os.getpid() + offset) % len(_DOMAINS)]
        if domain in busy:
            continue
        # A socket with an abstract name is a lock that leaves no file and dies with its holder.
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0ofcs_ros.domain.{domain}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    continue
                raise
            yield domain
            return
    raise OSError(f"ROS domains {_DOMAINS[0]} to {_DOMAINS[-1]} are all in use; set ROS_DOMAIN_ID")


def _domains_in_use() -> set[int]:
    try:
        sockets = Path("/proc/net/udp").read_text().splitlines()[1:]
    except OSError:
        return set()
    ports = (int(line.split()[1].partition(":")[2], 16) for line in sockets)
    return {(port - _FIRST_PORT) // _PORTS_PER_DOMAIN for port in ports}

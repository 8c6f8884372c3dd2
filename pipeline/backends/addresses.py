"""The address of a cluster's head, and a node's own address.

Left to itself, Ray takes minutes to give up on a wrong head, and finds a node's address by asking
for a route toward a public DNS server.
"""

import contextlib
import ipaddress
import re
import socket
import time
from pathlib import Path

import psutil

from pipeline.store.faults import without_secrets
from subdiv.errors import InputError

_ROUTES = Path("/proc/net/route")


def address_toward(head: str) -> str:
    """This machine's address on the network that leads to the head, which is given as HOST:PORT."""
    host, port = _split(head)
    try:
        choices = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, kind, _, _, endpoint = min(choices, key=lambda choice: choice[0])  # IPv4 first
        with socket.socket(family, kind) as probe:
            probe.connect(endpoint)  # picks a route, and sends nothing
            return probe.getsockname()[0]
    except OSError as error:
        raise InputError(f"this machine cannot reach {head}: {error.strerror or error}") from None


def own_address() -> str:
    """The address at which other machines reach this one: that of its host name, if it has one."""
    interfaces = _interfaces()
    with contextlib.suppress(OSError, UnicodeError):
        named = socket.getaddrinfo(socket.gethostname(), None, type=socket.SOCK_DGRAM)
        for _family, _kind, _protocol, _name, endpoint in sorted(named, key=lambda each: each[0]):
            if endpoint[0] in interfaces:  # IPv4 comes first
                return str(endpoint[0])
    # Many systems give their own name a loopback address.
    addresses = [address for address in interfaces if ":" not in address] or list(interfaces)
    default = _default_interface()
    preferred = [address for address in addresses if interfaces[address] == default]
    if not preferred and len(addresses) > 1:
        raise InputError(
            f"the host name does not say which of {', '.join(addresses)} other nodes can reach. "
            "Choose one with --node-ip-address, or with SUBDIV_HEAD_IP for the Slurm script"
        )
    return (preferred or addresses or ["127.0.0.1"])[0]


def _interfaces() -> dict[str, str]:
    """The name of the interface for each address that another machine might reach."""
    running = {name for name, state in psutil.net_if_stats().items() if state.isup}
    interfaces = {}
    for name, entries in psutil.net_if_addrs().items():
        for entry in entries:
            if name in running and entry.family in (socket.AF_INET, socket.AF_INET6):
                address = ipaddress.ip_address(entry.address)
                if not address.is_loopback and not address.is_link_local:
                    interfaces[entry.address] = name
    return interfaces


def _default_interface() -> str | None:
    """The name of the interface with the default route, if Linux's table of routes has one."""
    with contextlib.suppress(OSError):
        for name, destination, *_ in map(str.split, _ROUTES.read_text().splitlines()):
            if destination == "00000000":
                return name
    return None


def await_head(address: str, timeout: float) -> None:
    """Return once something listens at the address, or refuse it after `timeout` seconds."""
    endpoint = _split(address)
    deadline = time.monotonic() + timeout
    while True:
        try:
            socket.create_connection(endpoint, max(deadline - time.monotonic(), 1)).close()
            return
        except OSError as error:
            if isinstance(error, socket.gaierror) or time.monotonic() > deadline:
                raise InputError(
                    f"no Ray cluster answers at {address} ({error.strerror or error}). Check "
                    "cluster.address, or raise cluster.connect_timeout if the head is starting"
                ) from None
        time.sleep(0.2)


def _split(address: str) -> tuple[str, int]:
    """The host and the port of HOST:PORT."""
    match = re.fullmatch(
        r"(\[[0-9A-Fa-f:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?):(\d{1,5})", address
    )
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError(
            f"the cluster's address is {without_secrets(address)!r}. Give HOST:PORT as `ray start "
            "--head` prints it, not a ray:// or dashboard URL, and run the sweep on one of the "
            "cluster's nodes"
        )
    return match[1].strip("[]"), int(match[2])

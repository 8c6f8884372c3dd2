"""One node of a cluster, until it is stopped: `python -P -m pipeline.execute.node --help`.

This is `ray start --block` made fit for a shared machine. It takes free ports and a temporary
folder of its own, reports to nobody, and leaves nothing behind.
"""

import argparse
import os
import signal
import sys
import threading
from pathlib import Path

from pipeline.backends.addresses import address_toward, own_address
from pipeline.backends.ray_environment import NODE_VARIABLES, environment
from subdiv.errors import InputError


def main() -> None:
    """Run the node that the command line describes."""
    options, for_ray = _parser().parse_known_args()
    role = ["--head", "--port=0"] if options.head else [f"--address={options.address}"]

    def announce(address: str) -> None:
        print(f"This node is part of the cluster at {address}.", flush=True)
        if options.head:
            Path(f"{options.head}.tmp").write_text(address)
            os.replace(f"{options.head}.tmp", options.head)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if options.until_input_ends:
        threading.Thread(target=_stop_when_input_ends, daemon=True).start()
    try:
        own = options.node_ip_address or _address_for(options.address)
        with environment(NODE_VARIABLES):
            from pipeline.backends.ray_backend import run_node

            run_node([*role, *for_ray, f"--node-ip-address={own}"], options.temp_dir, announce)
    except (InputError, OSError) as error:
        sys.exit(f"subdiv: error: {error}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -P -m pipeline.execute.node",
        description="Run one Ray node. Other options go to `ray start`.",
        allow_abbrev=False,
    )
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument("--head", metavar="FILE", help="be the head, and write its address to FILE")
    role.add_argument("--address", metavar="HOST:PORT", help="join this head")
    parser.add_argument("--node-ip-address", metavar="IP", help="this node's own address")
    parser.add_argument("--temp-dir", metavar="FOLDER", help="where to make the temporary folder")
    parser.add_argument(
        "--until-input-ends", action="store_true", help="stop when standard input is closed"
    )
    return parser


def _address_for(head: str | None) -> str:
    """This node's own address, on the network that leads to the head if that is named."""
    return own_address() if head in (None, "auto") else address_toward(str(head))


def _stop(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # a second signal must not cut the clean-up short
    sys.exit(0)


def _stop_when_input_ends() -> None:
    while os.read(0, 4096):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main()

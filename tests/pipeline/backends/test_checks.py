"""What is checked before a cluster gets work: its address, and each node."""

import dataclasses
import socket
from types import SimpleNamespace

import psutil
import pytest

from pipeline.backends import addresses
from pipeline.backends.addresses import address_toward, await_head, own_address
from pipeline.backends.node_check import expectation_for, find_problem
from pipeline.backends.ray_environment import scratch_folder
from pipeline.plugins import Plugin, Plugins
from pipeline.plugins.sources import SourceFiles
from subdiv.errors import InputError


def test_a_node_must_have_the_same_code_and_see_the_same_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    with expectation_for(str(tmp_path), Plugins()) as expected:

        def problem(**changes):
            return find_problem(dataclasses.replace(expected, **changes))

        assert problem() is None
        assert "subdiv/new.py" in problem(code={**expected.code, "subdiv/new.py": ""})
        assert "the driver has 0.1" in problem(packages={"numpy": "0.1"})
        assert "z3-solver" in problem(packages=expected.packages | {"z3-solver": "0.1"})
        assert "shared folder" in problem(output=str(tmp_path / "elsewhere"))
        needy = Plugin("x", SourceFiles("", "x.py", {"x.py": "import no_such_package"}), "x")
        assert "no_such_package" in problem(plugins=Plugins(metrics={"x": needy}))
        # Readable, and not even root may write there.
        assert "cannot write" in problem(output="/proc/self", marker="status")
    assert [entry.name for entry in tmp_path.iterdir()] == ["elsewhere"]


@pytest.mark.parametrize(
    "address",
    ["127.0.0.1", "ray://127.0.0.1:10001", "http://127.0.0.1:8265", "127.0.0.1:99999", ""],
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        await_head(address, 1)


@pytest.mark.parametrize(
    ("named", "interfaces", "default", "expected"),
    [
        ("192.0.2.2", ["192.0.2.1", "192.0.2.2"], "eth0", "192.0.2.2"),
        ("127.0.1.1", ["127.0.0.1", "192.0.2.1", "192.0.2.2"], "eth2", "192.0.2.2"),
        ("192.0.2.9", ["127.0.0.1", "fe80::1%eth1", "192.0.2.1"], None, "192.0.2.1"),
        (None, ["127.0.0.1", "2001:db8::1"], None, "2001:db8::1"),
        (None, ["127.0.0.1"], None, "127.0.0.1"),
        (None, ["192.0.2.1", "192.0.2.2"], None, None),
    ],
)
def test_a_head_takes_its_address_from_its_name_or_its_interfaces(
    named, interfaces, default, expected, monkeypatch, tmp_path
):
    def look_up(*_, **__):
        if named is None:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (named, 0))]

    entries = {
        f"eth{number}": [SimpleNamespace(family=socket.AF_INET, address=address, isup=True)]
        for number, address in enumerate(interfaces)
    }
    (tmp_path / "route").write_text("Iface Destination\n" + f"{default} 00000000" * bool(default))
    monkeypatch.setattr(addresses, "_ROUTES", tmp_path / "route")
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(socket, "socket", None)  # it must open none
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {k: v[0] for k, v in entries.items()})
    if expected:
        assert own_address() == expected
    else:
        with pytest.raises(InputError, match="--node-ip-address"):
            own_address()


def test_another_node_takes_the_address_that_leads_to_its_head():
    with socket.create_server(("127.0.0.1", 0)) as head:
        assert address_toward(f"127.0.0.1:{head.getsockname()[1]}") == "127.0.0.1"


def test_a_closed_port_is_refused():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Ray cluster answers"):
            await_head(f"127.0.0.1:{ours.getsockname()[1]}", 0.01)


@pytest.mark.parametrize(
    ("folder", "cause"), [("/tmp/" + "x" * 40, "too long"), ("/dev/null", "Not a")]
)
def test_an_unusable_temp_dir_is_refused(folder, cause):
    with pytest.raises(InputError, match=cause), scratch_folder(folder):
        pass

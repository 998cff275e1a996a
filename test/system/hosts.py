"""Two network namespaces with one cable between them, and no way out of either."""

import contextlib
import json
import random
import shutil
import subprocess

from system_tools import run


class Host:
    """A network namespace. It has no name, so nothing is left of it if the test is killed."""

    def __init__(self, holder):
        self.pid = holder.pid
        self.prefix = ("nsenter", f"--net=/proc/{holder.pid}/ns/net")

    def run(self, command):
        return run(*self.prefix, *command.split()).stdout

    def lose_packets(self, percent, seed):
        """Drop a seeded choice of the packets that arrive, before fragments are put together."""
        lost = ", ".join(map(str, random.Random(seed).sample(range(10_000), 100 * percent)))
        choice = f"numgen inc mod 10000 {{ {lost} }}" if percent else "meta length 0"
        rules = f"""
            table ip loss {{
                chain incoming {{
                    type filter hook prerouting priority -500
                    iifname cable counter {choice} counter drop
                }}
            }}
        """
        subprocess.run([*self.prefix, "nft", "--file", "-"], input=rules, text=True, check=True)

    def packets(self):
        """Return how many packets have arrived, and how many of those were dropped."""
        entries = json.loads(self.run("nft --json list table ip loss"))["nftables"]
        (rule,) = (entry["rule"] for entry in entries if "rule" in entry)
        return tuple(part["counter"]["packets"] for part in rule["expr"] if "counter" in part)


def why_not():
    """Return the reason why this machine cannot make hosts, if there is one."""
    if missing := [tool for tool in ("ip", "nft", "nsenter", "unshare") if not shutil.which(tool)]:
        return f"needs {' and '.join(missing)}: apt install iproute2 nftables util-linux"
    if subprocess.run(["unshare", "--net", "true"], capture_output=True, check=False).returncode:
        return "needs the privilege to make network namespaces: run as root"
    return None


@contextlib.contextmanager
def two_hosts():
    with contextlib.ExitStack() as stack:
        hosts = []
        for _ in range(2):
            # `cat` holds the namespace until its input closes, and its echo says that it is there.
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            holder = stack.enter_context(subprocess.Popen(["unshare", "--net", "cat"], **pipes))
            holder.stdin.write(b"\n")
            assert holder.stdout.read(1) == b"\n"
            hosts.append(Host(holder))
        hosts[0].run(f"ip link add cable type veth peer name cable netns {hosts[1].pid}")
        for number, host in enumerate(hosts, 1):
            host.run(f"ip address add 10.77.0.{number}/24 dev cable")
            host.run("ip link set lo up")
            host.run("ip link set cable up")
            host.run("ip route add 224.0.0.0/4 dev cable")
        yield hosts

"""Start the real nodes as processes, and end them again."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

#: Generous, because the machine may be busy. Nothing waits this long unless it is failing.
PATIENCE = float(os.environ.get("OFCS_TEST_PATIENCE", "120"))


class NodeProcess:
    """`program` is `planner`, `plant` or the path of a script. Keywords are ROS parameters."""

    def __init__(self, program, domain, namespace="", *, arguments=(), remap=(), **parameters):
        script = (
            [str(program)] if isinstance(program, Path) else ["-m", f"ofcs_ros.nodes.{program}"]
        )
        command = [sys.executable, *script, "--ros-args", *arguments]
        for rule in (f"__ns:=/{namespace}", *remap):
            command += ["-r", rule]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={str(value).lower() if isinstance(value, bool) else value}"]
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "output")
        self._final_log = None
        environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_LOG_DIR": self._folder.name,
        }
        with self._log.open("wb") as output:
            self.process = subprocess.Popen(
                command,
                env=environment,
                cwd=self._folder.name,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            self._final_log = self.log
            self._folder.cleanup()

    @property
    def log(self):
        return self._log.read_text() if self._final_log is None else self._final_log

    @property
    def alive(self):
        return self.process.poll() is None

    def megabytes(self, field="VmHWM"):
        """The peak resident memory, or with `VmRSS` the present one."""
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def shared_memory(self):
        """The segments of Fast DDS that it has open, its own among them."""
        words = Path(f"/proc/{self.process.pid}/maps").read_text().split()
        return {Path(word) for word in words if word.startswith("/dev/shm/fast")}

    def stop(self, number=signal.SIGINT):
        """Send a signal if it still runs, and return its exit code."""
        self.process.send_signal(number)
        return self.wait()

    def wait(self):
        try:
            return self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
            raise

    def left_orphans(self):
        """Whether anything of its process group is still there, after it has ended."""
        try:
            os.killpg(self.process.pid, 0)
        except ProcessLookupError:
            return False
        return True

"""A node as a process: signals, arguments and exit codes.

Nothing heavy is imported at the top, so that a signal during start-up is handled too.
"""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from typing import Any, NoReturn

from ofcs_ros.nodes import distribution
from ofcs_ros.nodes.start_up import import_for_good

#: The exit code for a bad parameter or scenario, and for a ROS 2 that is too old.
BAD_INPUT = 2
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
#: How long a signal can go unnoticed while there is nothing else to do.
_POLL_SECONDS = 0.2


def run(module: str, name: str) -> int:
    """Spin the node class `name` of `module` until a signal ends the process with 0.

    It returns only an exit code for bad input.
    """
    stopping = threading.Event()
    _on_signal(lambda *_: _exit_now())  # nothing has been commanded yet
    # The matrices are tiny: a pool of BLAS threads would only fight the executor for cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # The executor gives up the interpreter lock many times a step, and a solve in progress
    # would keep it for the default 5 ms each time.
    sys.setswitchinterval(5e-4)

    if problem := distribution.problem():
        print(f"{name.removesuffix('Node').lower()}: {problem}", file=sys.stderr)
        return BAD_INPUT

    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor

    from ofcs_ros.nodes.arguments import init_ros
    from ofcs_ros.steering.checks import InputError

    node_class = getattr(import_for_good(module), name)
    try:
        init_ros(sys.argv)
        node = node_class()
    except (InputError, ParameterException) as error:
        print(f"{name.removesuffix('Node').lower()}: {error}", file=sys.stderr)
        rclpy.try_shutdown()
        return BAD_INPUT

    _on_signal(lambda *_: stopping.set())
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stopping.is_set():
            executor.spin_once(_POLL_SECONDS)
    finally:
        # A terminal and launch both send SIGINT, and the second must not cut the exit short.
        _on_signal(signal.SIG_IGN)
        node.stop(executor)
        node.destroy_node()
        executor.shutdown()
        rclpy.try_shutdown()
    # The DDS participant tells its peers and frees its shared memory only once it is collected.
    del node, executor
    gc.unfreeze()
    gc.collect()
    # A solve cannot be interrupted, and tearing down the interpreter under it would abort.
    _exit_now()


def _on_signal(handler: Any) -> None:
    for number in _SIGNALS:
        # `nohup` ignores SIGHUP so that the node outlives its terminal.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def _exit_now() -> NoReturn:
    os._exit(0)

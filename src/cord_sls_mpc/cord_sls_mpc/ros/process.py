"""What makes a node a process: its parameters, its exit status and its shutdown."""

import contextlib
import signal
import sys
from collections.abc import Callable
from typing import TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from cord_sls_mpc.files import InputError

Value = TypeVar("Value", str, int, float, bool)

WAKE = 0.2
"""Seconds for which a quiet node may miss a signal."""


def setting(node: Node, name: str, default: Value) -> Value:
    """A parameter that is given at the start and never changes."""
    descriptor = ParameterDescriptor(read_only=True)
    return node.declare_parameter(name, default, descriptor).value


def spin(make_node: Callable[[], Node]) -> None:
    """Run a node until SIGINT or SIGTERM, or until it raises SystemExit.

    ROS stays up for the node's own `wind_down(spin_once)`, if it has one, so that it can still
    stop an arm or save a file. Bad input exits with status 2.
    """
    signals: list[int] = []
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        node = make_node()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            with contextlib.suppress(ExternalShutdownException):
                while not signals:
                    executor.spin_once(WAKE)
            if wind_down := getattr(node, "wind_down", None):
                wind_down(lambda: executor.spin_once(WAKE))
        finally:
            node.destroy_node()
    except InputError as error:
        print(f"cord: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        rclpy.try_shutdown()

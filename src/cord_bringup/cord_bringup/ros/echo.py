"""Sends one of CORD's messages from one node to another, and prints the middleware's name."""

import rclpy
from cord_msgs.msg import Tracking


def main() -> None:
    rclpy.init()
    speaker, listener = rclpy.create_node("cord_speaker"), rclpy.create_node("cord_listener")
    heard: list[Tracking] = []
    listener.create_subscription(Tracking, "cord/echo", heard.append, 1)
    publisher = speaker.create_publisher(Tracking, "cord/echo", 1)
    while not heard:
        publisher.publish(Tracking())
        rclpy.spin_once(listener, timeout_sec=0.1)
    print(rclpy.get_rmw_implementation_identifier())
    rclpy.shutdown()


if __name__ == "__main__":
    main()

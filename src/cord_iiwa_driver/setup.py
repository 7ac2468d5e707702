"""Build for colcon. Pip installs from the root pyproject.toml instead."""

from setuptools import find_packages, setup

setup(
    name="cord_iiwa_driver",
    version="0.1.0",
    packages=find_packages(include=["cord_iiwa_driver*"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cord_iiwa_driver"]),
        ("share/cord_iiwa_driver", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "driver = cord_iiwa_driver.ros.driver_node:main",
            "fake_robot = cord_iiwa_driver.ros.fake_robot:main",
        ]
    },
)

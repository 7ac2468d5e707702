"""Build for colcon. Pip installs from the root pyproject.toml instead."""

from setuptools import find_packages, setup

setup(
    name="cord_sim",
    version="0.1.0",
    packages=find_packages(include=["cord_sim*"]),
    package_data={"": ["*.cc", "*.h"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/cord_sim"]),
        ("share/cord_sim", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
)

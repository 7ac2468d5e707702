"""What a stock ROS 2 workspace needs of the packages."""

import ast
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

SOURCE = Path(__file__).parents[1] / "src"
ROS_PACKAGE = r"cord_\w+|\w+_(msgs|srvs|interfaces)|rclpy|launch(_ros)?|ament_index_python"


def imported(directory):
    for file in directory.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", [file.parent.name for file in SOURCE.glob("*/setup.py")])
def test_package_xml_names_every_ros_package_that_is_imported(package):
    manifest = ElementTree.parse(SOURCE / package / "package.xml")
    declared = {entry.text for tag in ("depend", "exec_depend") for entry in manifest.iter(tag)}
    used = {
        name for name in imported(SOURCE / package / package) if re.fullmatch(ROS_PACKAGE, name)
    }
    assert used - declared <= {package}

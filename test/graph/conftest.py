"""Every graph here runs carry.yaml, so its solver is compiled once."""

import os

import pytest

from cord_bringup.graph.description import environment
from cord_bringup.graph.supervisor import private_domain


@pytest.fixture(scope="module", autouse=True)
def domain(tmp_path_factory):
    cache = tmp_path_factory.getbasetemp() / "graph-jax"
    with pytest.MonkeyPatch.context() as patch, private_domain() as number:
        patch.delenv("ROS_STATIC_PEERS", raising=False)
        variables = environment() | {
            "ROS_DOMAIN_ID": str(number),
            "JAX_COMPILATION_CACHE_DIR": os.environ.get("JAX_COMPILATION_CACHE_DIR", str(cache)),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
            "XLA_FLAGS": "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false",
            "PJRT_NPROC": "1",
        }
        for name, value in variables.items():
            patch.setenv(name, value)
        yield number

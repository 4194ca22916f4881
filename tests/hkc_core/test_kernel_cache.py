"""Which files count for a kernel. tests/test_install.py upgrades one."""

import importlib
from pathlib import Path

import grimp

from hkc_core.kernel_cache import sources_of


def test_a_kernels_sources_are_all_that_its_module_imports():
    """grimp parses the files, and knows every form of import."""
    graph = grimp.build_graph("hkc_core", "pipeline", cache_dir=None)

    def file_of(module):
        return Path(importlib.import_module(module).__file__)

    users = graph.find_modules_that_directly_import("hkc_core.arrays")
    with_kernels = [module for module in users if "@kernel" in file_of(module).read_text()]
    assert len(with_kernels) > 30
    for module in with_kernels:
        upstream = graph.find_upstream_modules(module)
        found = sources_of(file_of(module), module.partition(".")[0])
        assert found == {*map(file_of, {module, *upstream})}, module
        assert not any(name.startswith(("pipeline.report", "pipeline.store")) for name in upstream)

import pkgutil
from importlib import import_module
from pathlib import Path

import restore
from restore import compiled
from restore.cli.compile import jobs
from restore.compiled.disk_cache import compiled_in
from tests.cli.driving import run

SAMPLES = Path(__file__).parents[2] / "samples"


def test_the_jobs_reach_every_kernel_and_leave_none_to_compile_for_the_samples(monkeypatch, tmp_path):
    """If this fails for a new kernel, add a job that calls it."""
    for module in pkgutil.walk_packages(restore.__path__, "restore."):
        if module.name not in ("restore.__main__", "restore.batch.run.cluster"):
            import_module(module.name)
    kernels = [kernel for kernel in compiled._kernels if kernel.__module__.startswith("restore.")]
    for kernel in kernels:
        monkeypatch.setattr(kernel, "_loaded", {})

    def loaded():
        return {(kernel.function, signature) for kernel in kernels for signature in kernel._loaded}

    for job in jobs():
        job()
    ahead = loaded()
    reached = {inner for function, _ in ahead for inner in compiled_in(function)}
    assert [f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels if kernel.function not in reached] == []
    for sample in (*SAMPLES.glob("*.noisy.*"), *SAMPLES.glob("*.specks.*")):
        run(f"denoise {sample} -o {tmp_path}/ -j 1")
    assert loaded() - ahead == set()

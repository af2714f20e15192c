"""`hpcipm doctor`."""

import os
import platform
import shutil
from argparse import Namespace
from importlib.metadata import version

from hpcipm.cli.printing import say, say_fact
from hpcipm.equations.registry import plugins
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator, launch
from hpcipm.parallel.partitioners import choose_partitioner
from hpcipm.setup.cache import cache_notes
from hpcipm.simd.compiler import cache_folder, obstacle_to_compiling, processor
from hpcipm.version import __version__


def main(options: Namespace, communicator: Communicator) -> int:
    if not communicator.is_rank_zero:
        return 0
    say(f"hpcipm {__version__} on Python {platform.python_version()}")
    say_fact("packages", f"numpy {version('numpy')}, numba {version('numba')}")
    try:
        say_fact("MPI", f"{launch.check_mpi()}; {communicator.size} rank(s) in this launch")
        say_fact(
            "launcher",
            shutil.which("mpirun")
            or shutil.which("srun")
            or "none on the path. Load your MPI's module.",
        )
        say_fact(
            "PETSc", f"{launch.check_petsc()}; its best partitioner is {choose_partitioner(None)}"
        )
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
        verdict = "Ready for one process or many."
    except InputError as error:
        say_fact("missing", str(error))
        verdict = "Ready for one process only."
    _report_hdf5()
    _report_processor()
    for name, point in plugins().items():
        say_fact("plugin", f'the system "{name}", from {point.value}')
    if why := obstacle_to_compiling():
        say_fact("problem", why)
        verdict = "Not ready."
    say(verdict)
    return 0


def _report_hdf5() -> None:
    import h5py

    kind = "parallel"
    if not h5py.get_config().mpi:
        kind = (
            "serial, so rank 0 writes for all. For parallel output: "
            "HDF5_MPI=ON CC=mpicc pip install --force-reinstall --no-deps --no-binary h5py h5py"
        )
    say_fact("HDF5", f"{h5py.version.hdf5_version} through h5py {h5py.version.version}, {kind}")


def _report_processor() -> None:
    name, features = processor()
    widths = {
        "+avx512f": "512 bits (AVX-512)",
        "+avx2": "256 bits (AVX2)",
        "+avx": "256 bits (AVX)",
    }
    width = next((text for flag, text in widths.items() if flag in features.split(",")), "128 bits")
    say_fact("vectors", f"{width} on {name}")
    say_fact(
        "cache",
        str(
            cache_folder()
            or "none, so every start compiles. Set HPCIPM_CACHE to a writable folder."
        ),
    )
    for note in cache_notes():
        say_fact("note", note)

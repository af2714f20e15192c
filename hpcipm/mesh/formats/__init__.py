"""Mesh files. A format is a module with `read(content, path) -> RawMesh`, and a row in FORMATS."""

import functools
import gc
import importlib
import warnings
from collections.abc import Callable
from pathlib import Path

from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.cleaning import RawMesh
from hpcipm.mesh.formats.parsing import FROM_FLUENT, SIGNS_OF_DAMAGE, Damage, brief
from hpcipm.text import read_bytes

#: The endings that each module reads. A module and its libraries are imported when first needed.
FORMATS = {
    "gmsh": (".msh",),
    "su2": (".su2",),
    "cgns": (".cgns",),
    "vtu": (".vtu",),
    "legacy_vtk": (".vtk",),
    "xdmf": (".xdmf", ".xmf"),
    "med": (".med",),
    "abaqus": (".inp",),
    "nastran": (".bdf", ".nas", ".fem"),
    "medit": (".mesh", ".meshb"),
    "exodus": (".exo", ".e", ".ex2", ".g"),
    "ugrid": (".ugrid",),
    "openfoam": (".foam",),
}
_MODULES = {suffix: module for module, suffixes in FORMATS.items() for suffix in suffixes}
_ADVICE = {
    ".geo": "is a geometry. Mesh it with `gmsh -2` or `gmsh -3`, and give the .msh file.",
    ".cas": FROM_FLUENT,
    ".cas.gz": FROM_FLUENT,
    ".gz": "is compressed. Unpack it with gunzip.",
}
_OPTIONAL = {"vtkmodules": "vtk", "netCDF4": "netCDF4"}  # modules, and the packages with them


def reader_for(path: Path) -> Callable[[], RawMesh]:
    """Refuses a file that is missing or of no known kind. The reader's messages omit the path."""
    if path.is_dir() or (path.suffix.lower() == ".foam" and path.exists()):
        return functools.partial(_read, ".foam", b"", path)  # an empty file that marks a case
    content, suffix = read_bytes(path, "mesh file"), path.suffix.lower()
    for ending, advice in _ADVICE.items():
        if path.name.lower().endswith(ending):
            raise InputError(f"{path} {advice}")
    if suffix not in _MODULES:
        raise InputError(
            f"{path} is not a known kind of mesh file. Use one of {listing([*_MODULES, '.h5'])}. "
            "Gmsh or ParaView can convert most others."
        )
    return functools.partial(_read, suffix, content, path)


def _read(suffix: str, content: bytes, path: Path) -> RawMesh:
    collecting = gc.isenabled()
    gc.disable()  # it would search the lists of a million rows again and again
    try:
        with warnings.catch_warnings(action="ignore"):  # on numbers that `clean` then refuses
            raw: RawMesh = importlib.import_module(f"{__name__}.{_MODULES[suffix]}").read(
                content, path
            )
            return raw
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        package = _OPTIONAL.get((error.name or "").partition(".")[0])
        remedy = f"Install it with `pip install {package}`" if package else "Install hpcipm again"
        raise InputError(
            f"the library that reads it cannot be imported ({error}). {remedy}."
        ) from None
    except SIGNS_OF_DAMAGE as error:
        raise Damage(brief(error)) from None
    except Exception as error:  # which may as well come from a feature that is not known here
        raise InputError(
            f"it is not laid out as hpcipm expects of a {suffix} file ({brief(error)}). If it "
            "opens in the program that wrote it, export it in another format."
        ) from None
    finally:
        if collecting:
            gc.enable()

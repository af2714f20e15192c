"""A CGNS file as a tree of nodes, from HDF5 through h5py and from ADF through VTK.

VTK's own reader skips most kinds of boundary condition, and can crash on a 2D file. So ADF is
read with the CGNS library that VTK brings.
"""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from hpcipm.checksums import reading
from hpcipm.errors import InputError
from hpcipm.mesh.formats.parsing import Damage, unpadded

#: The kinds of node that describe a mesh. Solutions are not read.
_LABELS = {
    *("CGNSLibraryVersion_t", "CGNSBase_t", "Zone_t", "ZoneType_t", "GridCoordinates_t", "Rind_t"),
    *("DataArray_t", "Elements_t", "IndexRange_t", "IndexArray_t", "ZoneBC_t", "BC_t"),
    *("GridLocation_t", "FamilyName_t", "DimensionalUnits_t", "ZoneGridConnectivity_t"),
    *("GridConnectivity_t", "GridConnectivityProperty_t", "Periodic_t"),
}
_NUMBERS = {b"I4": "i4", b"I8": "i8", b"R4": "f4", b"R8": "f8", b"C1": "i1"}


class Node(NamedTuple):
    name: str
    label: str
    data: np.ndarray  # flat
    children: list["Node"]

    @property
    def text(self) -> str:
        return unpadded(self.data.tobytes())

    def all(self, *labels: str) -> list["Node"]:
        """The children with the first label, or their children with the second, and so on."""
        found = [child for child in self.children if child.label == labels[0]]
        return [node for child in found for node in child.all(*labels[1:])] if labels[1:] else found

    def named(self, name: str) -> "Node | None":
        return next((child for child in self.children if child.name == name), None)

    def array(self, name: str) -> np.ndarray:
        if (child := self.named(name)) is None:
            raise Damage(f'"{self.name}" has no {name}')
        return child.data


def read_tree(content: bytes, path: Path) -> Node:
    if b"ADF Database" in content[:32]:
        return Node("", "", np.zeros(0), _adf_nodes(path))
    with reading(path) as file:
        return Node("", "", np.zeros(0), _hdf5_nodes(file))


def _hdf5_nodes(parent: h5py.Group) -> list[Node]:
    nodes = []
    for name, group in parent.items():
        if " link" in getattr(group, "keys", tuple)() and (group := group.get(" link")) is None:
            raise InputError(f'its node "{name}" links to a file that is missing. Copy that too.')
        if (label := unpadded(np.bytes_(group.attrs.get("label", b"")))) in _LABELS:
            data = np.ravel(group[" data"][()] if " data" in group else [])
            nodes.append(Node(name, label, data, _hdf5_nodes(group)))
    return nodes


def cgio() -> Callable[..., None]:
    """Calls the CGNS library's function cgio_NAME, which VTK may have renamed."""
    from vtkmodules import vtkIOCGNSReader

    library = ctypes.CDLL(vtkIOCGNSReader.__file__)
    prefixes = [p for p in ("vtkcgns_cgio_", "cgio_") if hasattr(library, f"{p}read_all_data_type")]
    if not prefixes:
        raise ImportError("this VTK does not expose its CGNS library", name="vtkmodules")

    def call(name: str, *arguments: Any) -> None:
        if getattr(library, prefixes[0] + name)(*arguments):
            getattr(library, f"{prefixes[0]}error_message")(
                said := ctypes.create_string_buffer(200)
            )
            raise Damage(unpadded(said.value).rstrip("."))

    return call


def _adf_nodes(path: Path) -> list[Node]:
    call, file, root, by_reference = cgio(), ctypes.c_int(), ctypes.c_double(), ctypes.byref

    def word(what: str, node: ctypes.c_double) -> bytes:
        call(f"get_{what}", file, node, found := ctypes.create_string_buffer(64))
        return found.value

    def data(node: ctypes.c_double) -> np.ndarray:
        if (kind := word("data_type", node)) not in _NUMBERS:
            return np.zeros(0)
        call("get_data_size", file, node, by_reference(size := ctypes.c_int64()))
        stored = np.zeros(size.value, np.uint8)
        if size.value:
            call("read_all_data_type", file, node, kind, ctypes.c_void_p(stored.ctypes.data))
        return stored.view(_NUMBERS[kind])

    def children(parent: ctypes.c_double) -> list[Node]:
        call("number_children", file, parent, by_reference(count := ctypes.c_int()))
        numbers = (ctypes.c_double * count.value)()
        if count.value:
            call("children_ids", file, parent, 1, count.value, by_reference(count), numbers)
        return [
            Node(unpadded(word("name", node)), label, data(node), children(node))
            for node in map(ctypes.c_double, numbers)
            if (label := unpadded(word("label", node))) in _LABELS
        ]

    call("open_file", bytes(path), 0, 0, by_reference(file))  # to read, of whichever type it is
    try:
        call("get_root_id", file, by_reference(root))
        return children(root)
    finally:
        call("close_file", file)

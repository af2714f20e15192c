"""From files to checked cells with named boundaries, faces and geometry."""

from hpcipm.mesh.geometry import cell_records
from hpcipm.mesh.grid import structured_mesh
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.readers import read_mesh

__all__ = ["Mesh", "cell_records", "read_mesh", "structured_mesh"]

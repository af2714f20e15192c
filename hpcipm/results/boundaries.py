"""The named boundaries of a result, as surfaces that ParaView lists by their names."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.shapes import padded_with_first
from hpcipm.mesh.vectors import area_vectors, norm
from hpcipm.results.files import OutputFiles, writing
from hpcipm.results.responses import Responses
from hpcipm.results.result import Result
from hpcipm.results.xdmf import coded_cells, collection, grid_text, in_space


def write_boundaries(result: Result, files: OutputFiles) -> list[Path]:
    """With the mean and the variance of the flow on their faces. Gives the files."""
    import h5py

    dimension = result.centroids.shape[1]
    if dimension == 1 or "mesh/boundaries" not in result:
        return []
    points, responses = result["mesh/points"], Responses(result)
    index, data = files.beside(".boundaries.xmf"), files.beside(".boundaries.hdf")
    temporary, grids = files.temporary(), []
    with writing(data, temporary):
        with h5py.File(temporary, "w", locking=False) as file:
            for k, (name, boundary) in enumerate(result["mesh/boundaries"].items()):
                group = file.create_group(str(k))
                group.update(_surface(points, boundary, responses, dimension))
                grids.append(grid_text(name, group, data.name, dimension - 1))
        temporary.replace(data)
    files.write_text(index, collection("boundaries", "Spatial", grids))
    return [index, data]


def _surface(
    points: Floats, boundary: Mapping[str, Integers], responses: Responses, dimension: int
) -> dict[str, Floats | Integers]:
    """Laid out as a result is."""
    faces = boundary["faces"]
    vectors = area_vectors(points[padded_with_first(faces), :dimension])
    fields = responses.moments_on_faces(boundary["cells"], vectors / norm(vectors)[:, None])
    used = np.unique(faces[faces >= 0])
    faces = np.where(faces < 0, -1, np.searchsorted(used, faces))
    mesh = {"mesh/points": points[used], "mesh/cells": faces}
    return {**mesh, **coded_cells(faces, dimension - 1), **fields, **in_space(fields)}

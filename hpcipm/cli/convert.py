"""`hpcipm convert`."""

import os
from argparse import Namespace

from hpcipm.cli.printing import say
from hpcipm.errors import InputError
from hpcipm.mesh import read_mesh
from hpcipm.mesh.converted import opened, write_converted
from hpcipm.results.xdmf import mesh_arrays


def main(options: Namespace) -> int:
    path = options.output or options.mesh.with_name(f"{options.mesh.stem}.mesh.h5")
    if path.suffix.lower() != ".h5":
        raise InputError(f"A converted mesh is known by its ending. Let {path} end in .h5.")
    if path.exists():
        try:
            with opened(path):
                pass
        except InputError:
            raise InputError(
                f"{path} exists, and is not a converted mesh. Move it, or choose another --output."
            ) from None
    mesh, temporary = read_mesh(options.mesh), path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_converted(mesh, mesh_arrays(mesh), temporary)
        temporary.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}. Choose another --output.") from None
    finally:
        if temporary.exists():
            temporary.unlink()
    for note in mesh.notes:
        say(f"note: {note}")
    say(f"Wrote {path}, with {len(mesh.cells):,} cells. Give it to a case as mesh.file.")
    return 0

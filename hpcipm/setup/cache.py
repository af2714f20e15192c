"""Says so when the compile cache is not where the user has asked for it."""

import os
from pathlib import Path

from hpcipm.simd.compiler import cache_folder


def cache_notes() -> list[str]:
    chosen, used = os.environ.get("HPCIPM_CACHE"), cache_folder()
    if not chosen or Path(chosen) == used:
        return []
    why, remedy = "cannot be written to", "Set it to a folder of your own."
    if os.path.isdir(chosen) and os.stat(chosen).st_uid != os.getuid():
        why = "belongs to another user, whose machine code is not trusted"
        remedy = f"Set it to a folder of your own, such as {Path(chosen, '$USER')}."
    instead = f"Kernels are kept in {used} instead." if used else "Every start compiles."
    return [f"HPCIPM_CACHE is not used: {chosen} {why}. {instead} {remedy}"]

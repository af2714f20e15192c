"""`hpcipm check`."""

from argparse import Namespace

import numpy as np

from hpcipm.case import load_case
from hpcipm.cli.arguments import overrides
from hpcipm.cli.console import Console, counted
from hpcipm.cli.printing import say, say_fact
from hpcipm.results.files import OutputFiles
from hpcipm.setup.preview import preview


def main(options: Namespace) -> int:
    case = load_case(options.case, overrides(options))
    OutputFiles(case.result_path).check_name()
    with case.named_in_errors():
        problem, step, memory = preview(case)
    console = Console()
    console.begin(problem, ranks=1)
    for name, (faces, kind) in problem.boundaries.items():
        say_fact("boundary", f"{name}: {kind}, {counted(faces, 'face')}")
    steps = ""
    if case.time.end:
        steps = f", so {max(np.ceil(case.time.end / step - 1e-9), 1):,.0f} steps at that pace"
    if case.time.end and case.output.every:
        say_fact("snapshots", f"{case.time.end // case.output.every + 1:,.0f}")
    pace = f"{step:.4g} at first{steps}"
    if case.equations.is_viscous and not case.time.step:  # only the waves are counted
        pace = f"at most {pace}; diffusion across thin cells may make it far shorter"
    say_fact("step", pace)
    say_fact(
        "memory", f"about {max(memory / 1e6, 1):,.0f} MB in all, and up to 250 MB for each rank"
    )
    for note in problem.notes:
        console.note(note)
    say("The case is valid.")
    return 0

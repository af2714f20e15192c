"""`hpcipm schema`."""

import json
from argparse import Namespace

from hpcipm.case.json_schema import case_schema
from hpcipm.cli.printing import say
from hpcipm.scheme.steppers import STEPPERS


def main(options: Namespace) -> int:
    say(json.dumps(case_schema(STEPPERS), indent=2))
    return 0

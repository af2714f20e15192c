"""The schema takes the cases that come with hpcipm, and marks what the reader would refuse."""

import json
import tomllib

import jsonschema
import pytest
from support.cases import EXAMPLES, ROOT, TUBE
from support.commands import command
from support.schema import case_keys

import hpcipm
from hpcipm.case.overrides import with_overrides


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("schema").output)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_every_example_is_valid_as_written_and_with_its_defaults(validator):
    for path in (*EXAMPLES.glob("*.toml"), *(ROOT / "tests/fixtures").glob("*.toml")):
        validator.validate(tomllib.loads(path.read_text()))
        validator.validate(hpcipm.load_case(path).to_dict())


def test_it_has_every_word_of_the_case_file(validator):
    for table, words in case_keys().items():
        text = json.dumps(validator.schema["properties"][table])
        assert not [word for word in words if f'"{word}"' not in text], table


@pytest.mark.parametrize(
    "fault",
    [
        {"method.degre": 3},
        {"method.degree": -1},
        {"time.cfl": 1.5},
        {"scheme.flux": "roe"},
        {"equations.gravity": 9.8},
        {"random.xi.low": None},
        {"random.xi.std": 1},
        {"boundary.left": "door"},
        {"boundary.left": {"type": "outlet", "density": 1}},
        {"output.quantiles": [5]},
        {"mesh": None},
    ],
)
def test_it_marks_what_the_reader_refuses(fault, validator):
    assert validator.is_valid(TUBE)
    assert not validator.is_valid(with_overrides(TUBE, fault))
    with pytest.raises(hpcipm.InputError):
        hpcipm.load_case(TUBE, fault)

import numpy as np
import pytest

from pipeline.config import load_experiment
from pipeline.driver.plan import make_plan
from pipeline.generate import generate, notes_on
from subdiv.errors import InputError
from subdiv.model.instance import Instance
from subdiv.model.rounding import round_instance

SOURCE = """
import subdiv

def floats(rng, agents, goods):
    return rng.random((agents, goods))

def whole(rng, agents, goods):
    return subdiv.Instance(floats(rng, agents, goods), True)

def hers(rng, agents, goods, digits=1):
    return [[digits + 0.123] * goods] * agents
"""


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    (folder / "mine.py").write_text(SOURCE)
    np.save(folder / "many.npy", np.random.default_rng(0).random((3, 2, 4)))

    def drawn(name, *words):
        source = f"plugins.distributions.{name}={folder}/mine.py:{name}"
        if name == "files":
            source = f"distribution.path={folder}/many.npy"
        sizes = ("agents=2", "goods=4", "divisible=0.5")
        experiment = load_experiment([f"distribution={name}", source, *sizes, *words])
        [cell] = make_plan(experiment).cells.values()
        batches = generate(cell, 0, 3, experiment.plugins)
        instances = [batch.instance(row) for batch in batches for row in range(len(batch))]
        return cell, instances, " ".join(notes_on([cell], experiment.plugins))

    return drawn


@pytest.mark.parametrize("name", ["floats", "whole", "files"])
def test_values_are_rounded_only_when_asked(drawn, name):
    cell, exact, notes = drawn(name)
    assert "digits" not in cell.parameters
    assert "distribution.digits=9" in notes
    assert drawn(name, "distribution.digits=null")[0].id == cell.id
    for digits in (0, 9):
        other, rounded, notes = drawn(name, f"distribution.digits={digits}")
        assert rounded == [round_instance(each, digits) for each in exact] != exact
        assert other.id != cell.id
        assert "digits" not in notes


def test_a_function_keeps_its_own_parameter_of_that_name(drawn):
    instance = drawn("hers", "distribution.digits=2")[1][0]
    assert instance.values == Instance([[2 + 0.123] * 4] * 2).values


@pytest.mark.parametrize("name", ["floats", "files"])
@pytest.mark.parametrize("digits", ["-1", "1.5", "many"])
def test_bad_digits_are_refused_by_name(drawn, name, digits):
    with pytest.raises(InputError, match=r"distribution\.digits must be"):
        drawn(name, f"distribution.digits={digits}")

import csv
import random
from fractions import Fraction

import pytest

from subdiv.errors import InputError
from subdiv.formats import load_instance, write_instance
from subdiv.model.cake import Density
from subdiv.model.instance import Instance

NAMES = ["Ada", "ada", "no", "010", "1,5", "a;b", 'say "x"', "=1+1", "'=x", "-", "# 1", "div"]
NAMES += ["two\nlines", "Zoë", "家", "😀", "a\tb", "x|y", "\x1b[0m", "a\u202eb", "null", "agent"]
NAMES += [
    "",
    " Ada ",
    "a\rb",
    "a\r\nb",
    "\0",
    "\ufeffx",
    "sep=;",
    "good",
    "value",
    "divisible",
    "5 ind",
]
NAMES += [
    "Summe",
    "Student ID",
    "entitlement",
    "Qty",
    "Item 1",
    "Item 2",
    "Heir A",
    "Heir B",
    "a@b.org",
]


def random_instance(rng):
    agents, goods = rng.sample(NAMES, rng.randint(1, 4)), rng.sample(NAMES, rng.randint(0, 5))
    numbers = [0, 1, 1250, 10**30 + 1, Fraction(2, 3), Fraction(1001, 1000)]
    values = [[rng.choice(numbers) for _ in goods] for _ in agents]
    flags = [[rng.random() < 0.4 for _ in goods] for _ in agents]
    return Instance(values, flags, agents=agents, goods=goods)


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".csv", ".tsv"])
def test_an_instance_reads_back_exactly(tmp_path, suffix):
    rng, path = random.Random(0), tmp_path / "new" / f"saved{suffix}"
    for _ in range(150):
        instance = random_instance(rng)
        write_instance(instance, path)
        loaded = load_instance(path)
        assert (loaded.instance, loaded.notes) == (instance, ())
        assert loaded.has_divisibility or not instance.goods
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_cakes_and_odd_names_read_back(tmp_path, suffix):
    values = [[Density([3, "1/2"], ["1/4"]), 2], [1, 0]]
    instance = Instance(values, [[1, 0], [1, 0]], agents=["", " Ada "])
    write_instance(instance, tmp_path / f"cake{suffix}")
    assert load_instance(tmp_path / f"cake{suffix}").instance == instance


def test_no_cell_of_a_csv_starts_a_formula(tmp_path):
    instance = Instance([[1, 2], [3, 4]], agents=["=A1", "@x"], goods=["+1", "-cmd"])
    write_instance(instance, tmp_path / "safe.csv")
    rows = csv.reader((tmp_path / "safe.csv").read_text().splitlines())
    assert not [cell for row in rows for cell in row if cell[0] in "=+-@"]


@pytest.mark.parametrize(
    ("instance", "name", "message"),
    [
        (Instance([[Density([1, 2], [0.5])]]), "old.csv", "cannot hold cakes"),
        (Instance([[1]], agents=["\ud800"]), "old.csv", "would not read back"),
        (Instance([[1]]), "old.xlsx", "cannot write this kind"),
        (Instance([[1]]), "old.csv/inside.json", "cannot write it"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, instance, name, message):
    (tmp_path / "old.csv").write_text("kept")
    with pytest.raises(InputError, match=message):
        write_instance(instance, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]

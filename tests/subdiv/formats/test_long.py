import pytest

from subdiv.model.instance import Instance

ESTATE = Instance({"Ada": {"house": 6, "cash": 2.5}, "Ben": {"cash": 4}}, [[0, 1], [0, 0]])
HEADER = "agent,good,value,divisible\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "Ada,house,6,no\nAda,cash,2.5,yes\nBen,cash,4,no",
        HEADER + "Ada,house,6,\nAda,cash,2.5,TRUE\nBen,CASH,4,0",
        HEADER + "Ada,house,6,0.0\nADA ,cash,2.5,1.0\nBen,cash,4,ind",
        "Bids\n\nDivisible?;Value;Item;Agent name;Remark\nN;6;house;Ada;old\nY;2,5;cash;Ada;\n"
        "N;4;cash;Ben;",
        "agent,good,value\nAda,house,6\nAda,cash,2.5 div\nBen,cash,4",
        ",agent,good,value,divisible\n0,Ada,house,6,False\n1,Ada,cash,2.5,True\n2,Ben,cash,4,False",
    ],
)
def test_a_long_table_reads_in_any_order_and_spelling(load, text):
    loaded = load(text)
    assert loaded.instance == ESTATE
    assert loaded.has_divisibility
    assert "worth 0 (1 in all); named only once: 'Ben', 'house'" in loaded.notes[-1]


def test_names_may_be_numbers_and_divisibility_may_be_left_out(load):
    loaded = load("agent,good,value\n1,7,5\n2,7,6")
    assert loaded.instance == Instance([[5], [6]], agents=["1", "2"], goods=["7"])
    assert not loaded.has_divisibility


def test_names_that_differ_in_case_stay_apart_when_one_agent_has_both(load):
    assert load("agent,good,value\nAda,a,1\nAda,A,2\nBen,A,3").instance.values == ((1, 2), (0, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "Ada,x,1,no\nAda,x,2,no", "row 3, column 2: duplicate entry"),
        (HEADER + "Ada,x,1,maybe", "row 2, column 4: 'maybe' is neither yes nor no"),
        (HEADER + "Ada,x,1 div,no", "row 2, column 4: the value makes the good divisible"),
        (HEADER + "Ada,x,1,no\n,y,1,no", "row 3, column 1: the agent has no name"),
        (HEADER + "Ada,x,1,5,no", "row 2, column 5: ragged row"),
        ("agent,good,value,\nAda,x,1,5", "row 2, column 4: the cell stands under no heading"),
        ("agent,good,value,divisble\nAda,x,1,", "row 1, column 4: unknown heading"),
        ("agent,good,value,split\nAda,x,1,yes", "row 1, column 4: unknown heading"),
        ("agent,good,value,Value\nAda,x,1,2", "row 1, column 4: a second column"),
        (HEADER, "no row of values"),
    ],
)
def test_faults_are_refused_with_their_place(refusal, text, message):
    assert message in refusal(text)


def test_an_empty_column_of_agents_is_refused(refusal):
    cause = "row 2, column 1: the agent has no name"
    assert cause in refusal("agent,x,y\n,,5")
    assert cause in refusal(",good,value\n,x,1", agent_column=1)

"""Tables as people keep them: which rows and columns are agents and goods, and which are not."""

import pytest

from subdiv.errors import InputError
from subdiv.model.instance import Instance

VALUES = ((5, 3, 1), (2, 4, 8))


def table(text):
    return text.replace(" / ", "\n")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("who,x,Sum of bids,y,z / Ada,5,9,3,1 / Ben,2,14,4,8", "column 3 ('Sum of bids')"),
        ("agent,x,y,z / TOTAL:,7,7,9 / Ada,5,3,1 / Ben,2,4,8", "row 2 ('TOTAL:')"),
        ("Nom;x;y;z;Moyenne / Ada;5;3;1;3 / Ben;2;4;8;4,67", "'Moyenne'"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / Class average,4,4,5", "'Class average'"),
        ("Имя,Номер студента,x,y,z / Ada,7,5,3,1 / Ben,9,2,4,8", "identifiers: column 2"),
        ("Item description,Ada,Ben / x,5,2 / y,3,4 / z,1,8", "are read across"),
        ("Имя,x,y,z / Ada,5,3,1 / Ben,2,4,8 / Итого,7,7,9", "'Итого'"),
        ("姓名,x,y,z,合计 / Ada,5,3,1,9 / Ben,2,4,8,14", "'合计'"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / Min,2,3,1 / Max,5,4,8", "'Max'"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / ,7,7,9", "totals or averages: row 4"),
        ("agent,x,y,Subtotal,z,Total / Ada,5,3,8,1,9 / Ben,2,4,6,8,14", "'Subtotal'"),
        ("agent,x,y,z,Jumla / Ada,5,3,1,9 / Ben,2,4,8,14 / Jumla,7,7,9,23", "'Jumla'"),
        ("agent,x,y,z,Total,Mean / Ada,5,3,1,9,3 / Ben,2,4,8,14,4.7 / Total,7,7,9,23,", "'Mean'"),
        ("item,Ada,Ben,Average / x,5,2,3.5 / y,3,4,3.5 / z,1,8,4.5 / Total,9,14,", "'Average'"),
        ("agent,x,y,z,% of total / Ada,5,3,1,39% / Ben,2,4,8,61%", "'% of total'"),
        ("item,Ada,Ada %,Ben / x,5,56%,2 / y,3,33%,4 / z,1,11%,8", "'Ada %'"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / Mean,3.5,3.5,4.5", "'Mean'"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / Winner,Ada,Ben,Ben", "'Winner'"),
        ("|heir|x|y|z| / |--|--|--|--| / |Ada|5|3|1| / |Ben|2|4|8|", "a rule: row 2"),
        ("Name,Emp#,Phone,x,y,z / Ada,7,555-0101,5,3,1 / Ben,9,555-0102,2,4,8", "'Phone'"),
        ("Name,x,y,z,EmployeeID / Ada,5,3,1,17 / Ben,2,4,8,4", "identifiers: column 5"),
        ("Matrikelnummer;Name;x;y;z / 3012;Ada;5;3;1 / 3350;Ben;2;4;8", "identifiers: column 1"),
        ("Nom;N° étudiant;x;y;z / Ada;301;5;3;1 / Ben;335;2;4;8", "identifiers: column 2"),
        ("Sıra,Ad,x,y,z / 1,Ada,5,3,1 / 2,Ben,2,4,8", "identifiers: column 1"),  # noqa: RUF001
        (",agent,x,y,z / 0,Ada,5,3,1 / 1,Ben,2,4,8", "identifiers: column 1"),
        ("agent,Weight,x,y,z / Ada,1,5,3,1 / Ben,1,2,4,8", "entitlements, which are equal"),
        ("Name,Last name,Group,x,y,z / Ada,Li,red,5,3,1 / Ben,Li,red,2,4,8", "'Group'"),
        (
            "Marca temporal,Correo,Ad,x,y,z / 2/5/2031 9:01:44,a@x.org,Ada,5,3,1 / "
            "2/5/2031 9:07:02,b@x.org,Ben,2,4,8",
            "email addresses: column 2",
        ),
        (
            "ID,Start time,Email,Name,Last modified time,x,y,z,Any comments? / "
            "1,5/2/31 9:01,anonymous,Ada,,5,3,1,no / 2,5/2/31 9:07,anonymous,Ben,,2,4,8,",
            "timestamps: column 2",
        ),
        (
            "Aika;Name;x;y;z / May 2, 2031 9:01 AM;Ada;5;3;1 / 2.5.2031 klo 9.07.02;Ben;2;4;8",
            "timestamps: column 1",
        ),
        ("Item,Ada,Ben / x,5,2 / y,3,4 / z,1,8", "--orientation agents-down turns"),
        ("Gegenstand;Ada;Ben / x;5;2 / y;3;4 / z;1;8", "such as 'Ada', are read across"),
        ("agent,x,y,z / Ada,5,3,1 / Ben,2,4,8 / ,,, / Source: the notary", "footnote: row 5"),
        ("agent,x,y,z / ,(€),(€),(€) / Ada,5,3,1 / Ben,2,4,8", "nor values: row 2"),
        (",elder,younger / Item,Ada,Ben / x,5,2 / y,3,4 / z,1,8", "title: row 1"),
        ("agent x y z / Ada   5  3  1 / Ben   2  4  8 ", "separated by spaces"),
        ("Juror,Film,Stars / Ada,x,5 / Ada,y,3 / Ada,z,1 / Ben,x,2 / Ben,y,4 / Ben,z,8", "long"),
        ("Ada,x,5 / Ada,y,3 / Ada,z,1 / Ben,x,2 / Ben,y,4 / Ben,z,8", "long"),
        (
            "Paper,Reviewer ID,Reviewer,Score / x,7,Ada,5 / y,7,Ada,3 / z,7,Ada,1 / "
            "TOTAL,7,Ada,9 / x,9,Ben,2 / y,9,Ben,4 / z,9,Ben,8 / Total,9,Ben,14",
            "totals or averages: row 5, row 9",
        ),
    ],
)
def test_only_agents_and_goods_are_read_and_the_rest_is_named(load, text, said):
    loaded = load(table(text))
    assert loaded.instance == Instance(VALUES, agents=["Ada", "Ben"], goods=["x", "y", "z"])
    assert said in " ".join(loaded.notes)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("agent,house,x,y / Ada,8,5,3 / Ben,9,2,4", None),
        ("agent,house,x,y / Ada,8,5,3 / Ben,6,2,4", "'house') is read as a good, though it sums"),
        ("agent,x,y,Jumla / Ada,5,3,8 / Ben,2,4,6", "--skip-columns 4"),
        ("agent,Total,x,y / Ada,9,5,3 / Ben,1,2,4", "though it is called a total"),
        ("agent,x,y,Total Recall / Ada,5,3,2 / Ben,2,4,7", None),
        ("agent,Summer house,Media,All terrain bike / Ada,5,3,2 / Ben,2,4,7", None),
        ("agent,x,y / Ada,5,5 / Ben,5,5 / Max,5,5", None),
        ("agent,x,y / Ada,1,5 / Ben,3,2 / Max,3,5", "'Max') is read as an agent"),
        ("agent,x,y / Sum,1,5 / Min,3,2 / No,4,4 / Price,2,2", "'Sum') is read as an agent"),
        ("club,Player 1,Player 2 / Lions,1,3 / Bears,2,4", None),
        ("Name,Team shirt,Student desk / Ada,1,3 / Ben,2,4", None),
        ("agent,x,ID card,index / Ada,1,5,1 / Ben,2,3,2", "'index') is read as a good"),
        ("agent,x,y / Ada,5,3 / Ben,2,4 / Sum,1,9", "though it is called a total"),
        ("agent,x,y,Average / Ada,5,3,9 / Ben,2,4,1", "--skip-columns 4"),
        ("agent,Kz,x / Ada,101,500 / Ben,102,300 / Cy,103,900", "look like identifiers"),
        ("agent,house,x / Ada,350000,5 / Ben,280000,3", None),
        ("Name,Kitambulisho,x / Ada,40817263,5 / Ben,40817301,3", "look like identifiers"),
        ("agent,paper,score / Ada,1,3 / Ben,2,4", None),
        ("team,Player 1,Player 2 / Lions,1,3 / Bears,2,4", None),
        ("region,water,seed / North farm,1,3 / South farm,2,4", "--orientation goods-down turns"),
        ("agent,Ada,Ben / house,1,3 / piano,2,4", "--orientation goods-down turns"),
        ("agent,x,y / Ada,1,3 / Ben,,", "though it holds no values"),
    ],
)
def test_what_only_resembles_something_else_stays(load, text, doubt):
    header, *rows = (line.split(",") for line in text.split(" / "))
    loaded = load(table(text))
    assert loaded.instance.agents == tuple(row[0] for row in rows)
    assert loaded.instance.goods == tuple(header[1:])
    assert doubt in " ".join(loaded.notes) if doubt else loaded.notes == ()


@pytest.mark.parametrize(
    ("text", "agents"),
    [
        ("Timestamp,Student No,x,y,z / 1/2/2031 9:00:05,71,5,3,1 / 1/2/2031 9:03:07,9,2,4,8", "71"),
        (
            "Time,E-Mail,x,y,z / 1.2.2031 9:00:05,a@x.de,5,3,1 / 1.2.2031 9:03:07,b@x.de,2,4,8",
            "a@x.de",
        ),
        (
            "Timestamp,x,y,z / 2031/2/1 9:00:05 AM GMT,5,3,1 / 2031/2/1 9:03:07 AM GMT,2,4,8",
            "agent 1",
        ),
        ("item,Room 1,Room 2 / x,5,2 / y,3,4 / z,1,8", "Room 1"),
        (",Heir A,Heir B / x,5,2 / y,3,4 / z,1,8", "Heir A"),
        ("Item,Ada,Ben / 14,5,2 / 9,3,4 / 31,1,8", "Ada"),
        ("agent,x,y,z / Ada;,5,3,1 / Ben,2,4,8", "Ada;"),
        ("Elder heir 5 3 1 / Ben 2 4 8", "Elder heir"),
        ("# agents, goods / 2 3 / 5 3 1 / 2 4 8", "agent 1"),
        ("5 3 1 / 2 4 8", "agent 1"),
    ],
)
def test_the_agents_are_found_whatever_names_them(load, text, agents):
    instance = load(table(text)).instance
    assert (instance.values, instance.agents[0]) == (VALUES, agents)


@pytest.mark.parametrize(
    "text",
    [
        ",Ada,Teilbar,Ben / x,5,nein,2 / y,3,ja,4",
        "item,Ada,Ben,divisible / x,5,2,0 / y,3,4,1",
        "agent,x,y / Ada,5,3 / Ben,2,4 / Divisible?,,yes",
    ],
)
def test_one_line_of_flags_holds_for_all_agents(load, text):
    loaded = load(table(text))
    assert loaded.instance == Instance(
        [[5, 3], [2, 4]], [[0, 1], [0, 1]], agents=["Ada", "Ben"], goods=["x", "y"]
    )
    assert loaded.has_divisibility


def test_bids_are_scored_like_categories(load, refusal):
    text = table("Submission,PC member,Bid / a,Ada,Yes / b,Ada,conflict / a,Ben,maybe / b,Ben,no")
    assert load(text).instance.values == ((2, 0), (1, 0))
    assert load(text, category_scores=[5, 2, 1]).instance.values == ((5, 1), (2, 1))
    assert "'conflict'" in refusal(text, category_scores="yes=3,maybe=1,no=0")
    wide = table("Name,x,y / Ada,high,low / Ben,low,low")
    assert load(wide, category_scores={"high": 3, "low": 1}).instance.values == ((3, 1), (1, 1))
    assert load(table("club,x,y / Ada,yes,no / Ben,no,no")).instance.values == ((1, 0), (0, 0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("agent,x,Entitlement (%) / Ada,5,60 / Ben,2,40", "unequal entitlements"),
        ("Erbe,Erbteil,x / Ada,1/4,5 / Ben,3/4,2", "unequal entitlements"),
        ("item,Ada,Ben / weight,2,1 / x,5,2", "row 2, column 1: 'weight' gives"),
        ("item,Qty,Ada,Ben / x,2,5,2 / y,1,3,4", "one of each"),
        ("heir,item,value,weight / Ada,x,5,2 / Ada,y,3,2 / Ben,x,2,1", "unequal entitlements"),
        ("agent,Kz,x / Ada,007,2 / Ben,012,4", "--skip-columns 2"),
        ("agent,x,y / Ada,1,2 / Ben,3,4 / Goes to,Ben,Ben", "--skip-rows 4"),
        ("Student,Project,Rank / Ada,x,1 / Ada,y,2", "ranks are no values"),
        ("agent,x,y / Ada,1,2 / Ada,3,4 / Ben,5,6", "duplicate agent name"),
        ("agent,x,y / Ada,five,2 / Ben,six,4", "--skip-columns 2"),
        ("agent,x / ,1 / ,2", "the agent has no name"),
        ("item,Ada,Ben", "no row of values"),
        ("agent,good,bid / Ada,x,yes / Ada,y,mabye", "'mabye': not a known bid"),
        ("Ada,yes,no / Ben,no,yes", "needs a header"),
    ],
)
def test_what_cannot_be_divided_as_it_stands_is_refused(refusal, text, cause):
    assert cause in refusal(table(text))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("agent,Ada,Ben / x,5,2 / y,3,4 / z,1,8", {"orientation": "goods-down"}),
        ("item,x,y,z / Ada,5,3,1 / Ben,2,4,8", {"orientation": "agents_down"}),
        ("x,nick,y,z / 5,Ada,3,1 / 2,Ben,4,8", {"agent_column": "Nick"}),
        ("Name,x,y,z,nick / A,5,3,1,Ada / B,2,4,8,Ben", {"agent_column": 5}),
        ("agent,weight,x,y,z,w / Ada,2,5,3,1,7 / Ben,1,2,4,8,7", {"skip_columns": "weight, 6"}),
        ("agent,a,b,x,y,z,Total / Ada,1,1,5,3,1,11 / Ben,1,1,2,4,8,16", {"skip_columns": ["2-3"]}),
        ("agent,x,y,z / ,€,€,€ / Ada,5,3,1 / Cy,1 / Ben,2,4,8", {"skip_rows": [2, "cy"]}),
        ("agent,x,y,z,Total / Ada,5,3,1,9 / Ben,2,4,8,14 / Total,0,0,0,0", {"skip_rows": "Total"}),
    ],
)
def test_the_user_has_the_last_word(load, text, options):
    loaded = load(table(text), **options)
    assert loaded.instance == Instance(VALUES, agents=["Ada", "Ben"], goods=["x", "y", "z"])


def test_a_row_of_totals_does_not_make_the_last_good_a_total(load):
    loaded = load(table("agent,x,y,house / Ada,5,3,8 / Ben,2,4,6 / Total,7,7,14"))
    assert (loaded.instance.agents, loaded.instance.goods) == (("Ada", "Ben"), ("x", "y", "house"))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Progress,Name,x,y / 100,Ada,5,3 / 100,Ben,2,4", "the names cut it off"),
        ("item,Ada,Ben / Land,, / x,5,2 / y,3,4", "it holds no values"),
    ],
)
def test_a_good_that_stands_apart_is_pointed_out(load, text, doubt):
    loaded = load(table(text))
    assert loaded.instance.goods[1:] == ("x", "y")
    assert f"{loaded.instance.goods[0]!r}) is read as a good, though {doubt}" in " ".join(
        loaded.notes
    )


def test_dollar_prices_that_all_have_three_decimals_keep_them(load):
    assert load("agent,x,y\nAda,$1.250,$3.000").instance == load("agent,x,y\nAda,5/4,3").instance
    assert load("agent,x,y\nAda,$1.250,$300").instance.values == ((1250, 300),)


@pytest.mark.parametrize(
    "text",
    [
        "agent,x,Water entitlement / Ada,5,3 / Ben,2,4",
        "agent,x,Entitlement (water) / Ada,5,3 / Ben,2,4",
        "agent,Sofa,Desk,Media cabinet / Ada,3,1,2 / Ben,4,2,3",
        "agent,Average Joe poster,Time share,Car key / Ada,5,0.25,71342 / Ben,2,0.75,25467",
        "agent,Weight bench,Lot #1,Source code / Ada,5,3,48324 / Ben,2,4,26718",
        "agent,Total,weight,ID / Ada,3 ind,2 div,5 ind / Ben,1,4 ind,3 ind",
    ],
)
def test_a_word_inside_a_name_and_a_marked_line_are_no_evidence(load, text):
    header, *rows = (line.split(",") for line in text.split(" / "))
    loaded = load(table(text))
    assert loaded.instance.agents == tuple(row[0] for row in rows)
    assert (loaded.instance.goods, loaded.notes) == (tuple(header[1:]), ())


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        (",Well,Pump / Lot 1,5,3 / Lot 2,2,4", "orientation", "goods-down"),
        ("Supervisor,Student A,Student B / Dr Ada,5,3 / Dr Ben,2,4", "orientation", "goods-down"),
        ("Room,Ada,Ben / north,5,3 / south,2,4", "orientation", "goods-down"),
        ("Estate,Ada,Ben / house,5,3 / old piano,2,4", "orientation", "goods-down"),
        ("Furniture,sofa,desk / Ada,1,3 / Ben,2,4", "orientation", "goods-down"),
        ("agent,Heir A,Heir B / Item 1,5,3 / Item 2,2,4", "orientation", "goods-down"),
        ("agent,Violin,Bow,Score / Ada,4,1,5 / Ben,3,2,5", "skip_columns", 4),
        ("agent,Alien,Heat,Total Recall / Ada,3,4,7 / Ben,2,6,8", "skip_columns", 4),
        ("agent,x,y,Total / Ada,5,3,8 / Ben,2,4,7", "skip_columns", 4),
        ("agent,x,y,Total / Ada,5 ind,3 ind,8 ind / Ben,2 ind,4 div,6 ind", "skip_columns", 4),
        ("agent,Phone number,x / Ada,1500,3 / Ben,4000,4", "skip_columns", 2),
        ("agent,share,x / Ada,0.25,5 / Ben,0.75,2", "skip_columns", 2),
        ("agent,x,y / Ada,1,0 / Ben,0,1 / Mean,1,1", "skip_rows", 4),
        ("agent,x,y / Ada,5,3 / Ben,5,3 / Mean,5,3", "skip_rows", 4),
        ("agent,Room number,x / Ada,31,5 / Ben,58,2", "skip_columns", 2),
        ("agent,Age,x / Ada,31,5 / Ben,58,2", "skip_columns", 2),
        ("agent,x,y / Ada,5,3 / Ben,2,4 / Media,3.5,3.5", "skip_rows", 4),
        ("agent,x,y / Ada,5,3 / Ben,2,4 / Price,3,9", "skip_rows", 4),
        ("agent,x / Ada,5 div / Ben,2 / Total,7 div", "skip_rows", 4),
    ],
)
def test_mixed_evidence_leaves_the_table_as_it_stands_and_names_the_option(
    load, text, option, value
):
    header, *rows = (line.split(",") for line in text.split(" / "))
    loaded = load(table(text) + "\n")
    assert loaded.instance.agents == tuple(row[0] for row in rows)
    assert loaded.instance.goods == tuple(header[1:])
    assert f"--{option.replace('_', '-')} {value}" in " ".join(loaded.notes)
    assert load(table(text) + "\n", **{option: value}).instance != loaded.instance


def test_keep_overrules_every_guess(load):
    text = table("agent,ID,weight,Total / Ada,5,3,8 / Ben,2,4,6")
    loaded = load(text, keep="id,weight,total")
    assert (loaded.instance.goods, loaded.notes) == (("ID", "weight", "Total"), ())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"skip_columns": "w"}, "no column 'w'.*'agent', 'x'"),
        ({"skip_columns": [1, 2]}, "every column is skipped"),
        ({"skip_rows": 9}, "no row '9'"),
        ({"agent_column": 0}, "no column '0'"),
        ({"agent_column": "1-2"}, "several columns"),
        ({"agent_column": 1, "orientation": "goods-down"}, "not for goods-down"),
        ({"orientation": "sideways"}, "'agents-down' or 'goods-down'"),
    ],
)
def test_an_option_that_fits_nothing_is_refused(load, options, cause):
    with pytest.raises(InputError, match=cause):
        load("agent,x\nAda,1", **options)

import pytest

from subdiv.model.instance import Instance

CLEAN = "agent,house,cash\nAda,60,2.5 div\nBen,7,1/3\n"
ESTATE = Instance(
    [[60, "5/2"], [7, "1/3"]], [[0, 1], [0, 0]], agents=["Ada", "Ben"], goods=["house", "cash"]
)

SAVED_FORMS = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "agent;house;cash\nAda;60;div, 2,5\nBen;7;1/3",
    "declared separator": "sep=;\nagent;house;cash\nAda;60;2,5 div\nBen;7;1/3",
    "quoted comma": 'agent,house,cash\nAda,"ind, 60","div, 5/2"\nBen,7,1/3',
    "unquoted comma": "The estate\nagent,house,cash\nAda,60,div, 5/2\nBen,ind, 7,1/3",
    "unquoted comma, spaced": "agent, house, cash\nAda, ind, 60, div, 5/2\nBen, 7, 1/3",
    "mark in the next cell": "agent,house,cash\nAda,60,5/2,div\nBen,7,ind,1/3",
    "spaces": ' agent , house ,cash\n "Ada" , 60\u00a0,\t2.5  div \nBen , 7, 1 / 3 \n',
    "tabs as padding": "agent,\thouse,\tcash\nAda,\t60,\t2.5 div\nBen,\t7,\t1/3\n",
    "case": "AGENT,house,cash\nAda,IND 60,2.5 Divisible\nBen,7 (ind),1/3",
    "empty rows": "\n\nagent,house,cash\n,,\nAda,60,2.5div\n\nBen,7,1/3\n,,\n \n",
    "title": "The estate\n" + CLEAN,
    "padded title": "The estate,,\n,,\n" + CLEAN,
    "title with commas": "Estate, second draft, in euros, final\n" + CLEAN,
    "title with a year": "Estate, 2024\n" + CLEAN.replace("agent", "sibling"),
    "title as wide as the table": "Estate, May, 2024\n" + CLEAN,
    "title above an empty corner": "Estate, second draft, final\n" + CLEAN.replace("agent", ""),
    "details": "Year,2024\nBy,the notary\n\n" + CLEAN.replace("agent", "sibling"),
    "group names": ",property,money\n" + CLEAN,
    "comments": "# values in euros, rounded\n" + CLEAN + "# end\n",
    "margins": ",agent,house,cash,\n,Ada,60,2.5 div,\n,Ben,7,1/3,\n",
    "names on the right": "house,cash,agent\n60,2.5 div,Ada\n7,1/3,Ben",
    "remarks": "agent,house,cash,Notes\nAda,60,2.5 div,by phone\nBen,7,1/3,",
    "empty corner": CLEAN.replace("agent", ""),
    "totals": "agent,house,cash,Total\nAda,60,2.5 div,62.5\nBen,7,1/3,22/3\nSum,67,17/6,\n",
    "money and mixed numbers": "agent,house,cash\nAda,$60,2 1/2 div\nBen,7 $,⅓",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, form):
    loaded = load(SAVED_FORMS[form])
    assert loaded.instance == ESTATE
    assert loaded.has_divisibility


def test_a_clean_file_needs_no_note_and_a_skipped_row_gets_one(load):
    assert load(CLEAN).notes == ()
    assert load(SAVED_FORMS["title"]).notes == ("skipped as a title: row 1 ('The estate')",)


@pytest.mark.parametrize(
    ("text", "agents", "goods"),
    [
        ("5,6\n7,8", None, None),
        ("Title\n5,6\n7,8", None, None),
        ("x,y\n5,6\n7,8", None, ["x", "y"]),
        ("Ada,5,6\nBen,7,8", ["Ada", "Ben"], None),
        ("agent,101,102\n1,5,6\n2,7,8", ["1", "2"], ["101", "102"]),
        ("Tenant ID,101,x\n9,5,6\nBen,7,8", ["9", "Ben"], ["101", "x"]),
        (",101,102\nAda,5,6\nBen,7,8", ["Ada", "Ben"], ["101", "102"]),
        (",x,y\n0,5,6\n1,7,8", ["0", "1"], ["x", "y"]),
        (",0,1\n0,5,6\n1,7,8", ["0", "1"], ["0", "1"]),
        ("agent,div,nan\nNan,5,6\nInd,7,8", ["Nan", "Ind"], ["div", "nan"]),
        ("club,9:00,10:00\nDiva,5,6\nIndia,7,8", ["Diva", "India"], ["9:00", "10:00"]),
        ("agent,'=x,y\n't Hooft,5,6\n#2,7,8", ["'t Hooft", "#2"], ["=x", "y"]),
    ],
)
def test_names_are_optional(load, text, agents, goods):
    loaded = load(text)
    assert loaded.instance == Instance([[5, 6], [7, 8]], agents=agents, goods=goods)
    assert not loaded.has_divisibility


@pytest.mark.parametrize(
    ("text", "values"),
    [("5", [[5]]), ("x\n5\n7", [[5], [7]]), ("Ada,5,6", [[5, 6]]), ("agent\nAda\nBen", [[], []])],
)
def test_the_smallest_tables(load, text, values):
    assert load(text).instance.values == Instance(values).values


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("club,101,102\nAda,5,6", "row 1 holds the values of 'club'"),
        ("club,x,y\n4711,5,6\n815,7,8", "column 1 is read as the values of 'club'"),
        ("Student,5,6\nTeacher,7,8", "row 1 is read as a header of numbered goods"),
        ("5,6,\n7,8,", "column 3 is empty"),
        ("0,1,2\n5,6,7", "row 1 is read as values"),
    ],
)
def test_numbers_that_could_be_names_are_pointed_out(load, text, said):
    assert said in load(text).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agent,x,y\nAda,1,-2", "row 2, column 3: '-2' is negative"),
        ("agent,x,y\n\nAda,NaN,2", "row 3, column 2: 'NaN' is not a finite number"),
        ("Ada,nan,inf\nBen,1,2", "row 1, column 2: 'nan' is not a finite number"),
        ("-1,-2\n1,2", "row 1, column 1: '-1' is negative"),
        ("Ada,1e999999999\nBen,1", "row 1, column 2: '1e999999999' has more digits"),
        ("agent,x,y\nAda,1,02-Mar", "row 2, column 3: '02-Mar' is a date"),
        ("agent,x,y\nAda,1\nBen,1,2", "row 2, column 3: ragged row"),
        ("agent,x,y\nAda,1,2,5\nBen,1,2", "row 2, column 4: ragged row"),
        ("Ada,1\nBen,1,2\nCy,1,2", "row 2, column 3: ragged row"),
        ("x,y\nAda,1,2\nBen,1,2", "row 2, column 3: ragged row"),
        ("agent,x,y,\nAda,1,2,5\nBen,1,2,", "row 1, column 4: the good has no name"),
        ("agent,x,x\nAda,1,2", "row 1, column 3: duplicate good name 'x', also in row 1, column 2"),
        ("agent,x\nAda,1\nAda ,2", "row 3, column 1: duplicate agent name 'Ada'"),
        ("agent,x\nAda,1\n,2", "row 3, column 1: the agent has no name"),
        ("1,abc,3\n4,5,6", "row 1, column 2: 'abc' is text among numbers"),
        ("x,y\nl0,2\n3,4", "row 2, column 1: 'l0' is text among numbers"),
        ("1 000\n2 500", "row 1, column 2: '000' looks like the end of a number"),
        (
            "agent,x,Divisible?\nAda,5,1",
            "row 1, column 3: `divisible` takes one flag for each good",
        ),
        ("abc,2\n3,4", "row 1, column 1: 'abc' is not a number"),
        (",2,3\n4,5,6", "row 1, column 1: the cell is empty"),
        ("1, div, 2/3", "row 1, column 2: 'div' has no number beside it"),
        ('agent,x\n"Ada,1\nBen,2', "row 2: a quoted cell is not closed"),
        ("agent,x,y", "no row of values"),
        ("# nothing", "no table"),
        (" \n", "empty"),
        (b"\x01\x00\x00\x02" * 4, "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(refusal, text, message):
    assert message in refusal(text)


def test_a_code_page_reads_with_a_note_and_can_be_named(load, refusal):
    data = "agent;żyto\nŁucja;1\u00a0200,5".encode("cp1250")
    assumed, named = load(data), load(data, encoding="cp1250")
    assert assumed.instance.values == named.instance.values == Instance([["1200.5"]]).values
    assert "Windows-1252" in assumed.notes[0]
    assert (named.instance.agents, named.notes) == (("Łucja",), ())
    assert load("agent,café €\nZoë,1".encode("cp1252")).instance.goods == ("café €",)
    assert "not valid utf-8" in refusal(data, encoding="utf-8")
    assert "unknown encoding" in refusal(data, encoding="klingon")
    assert "depends on the code page" in refusal("agent,x\nAda,½".encode("cp1252"))


@pytest.mark.parametrize(
    "row", ["Ada, 40, div, 3", "Ada,40,div,3", "Ada,div, 3", "Ada,div,ind,1,2"]
)
def test_a_lone_mark_joins_no_number_by_guesswork(refusal, row):
    assert "row 2" in refusal(f"agent,house,cash\n{row}\n")


def test_names_and_flags_that_read_div_stay_in_their_columns(load):
    assert load("agent,house\nDiv,1\nInd,2").instance.agents == ("Div", "Ind")
    long = load("agent,good,divisible,value\nAda,house,div, 5\nBen,house,ind, 3")
    assert (long.instance.divisible, long.notes) == (((True,), (False,)), ())


def test_records_are_not_taken_for_rows_of_values(refusal):
    assert "list of records" in refusal('[{"agent": 1, "good": 1, "value": 5}]', ".json")

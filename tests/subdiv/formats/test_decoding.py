import pytest

from subdiv.formats.decoding import decode

# ruff: noqa: RUF001
SAMPLES = {
    "gbk": ["继承人,房产,存款\n王芳,1,2\n刘洋,2,2", "agent,house\n张伟,5\n赵敏,2"],
    "big5": ["繼承人,房屋,汽車\n陳怡君,1,2\n林志明,2,2", "agent,house\n王小明,5\n張美玲,2"],
    "shift_jis": ["名前,家,ピアノ\n田中,5,3\n佐藤,2,4", "agent,house\n山田,5\n鈴木,2"],
    "euc_jp": ["氏名,くるま,テレビ\nたろう,5,3\nはなこ,2,4"],
    "euc_kr": ["이름,집,피아노\n김민수,5,3\n이영희,2,4", "agent,house\n철수,5\n영희,2"],
    "cp1251": ["Имя;Дом\nИван;5\nОльга;2", "имя;дом\nанна;5\nборис;2", "ИМЯ;ДОМ\nИВАН;5\nОЛЕСЯ;2"],
    "koi8_r": ["Имя;Дом\nИван;5\nОльга;2", "имя;машина\nанна;5\nсветлана;2"],
    "cp866": ["Имя;Дом;Пианино\nИван;5;3\nОльга;2;4"],
    "cp1252": ["agent,café €\nZoë,1", "nome,AÇÃO,pão\nJoão,1,2", "nimi,Jää\nPäivi,1\xa0200\xa0€"],
}


@pytest.mark.parametrize(
    ("encoding", "text"), [(name, text) for name, texts in SAMPLES.items() for text in texts]
)
def test_a_few_names_are_enough_to_guess_the_encoding(encoding, text):
    decoded = decode(text.encode(encoding))
    assert decoded.text == text
    assert decoded.guessed


def test_a_stray_byte_does_not_garble_utf8():
    assert decode("Zoë,5 €,3 €,1 €\n".encode() + b"Jos\xe9").text == "Zoë,5 €,3 €,1 €\nJosé"


def test_the_guess_is_named_and_can_be_overruled(load):
    data = SAMPLES["gbk"][0].encode("gbk")
    assert "read as GBK (Simplified Chinese), which is a guess" in load(data).notes[0]
    assert load(data, encoding="gbk").notes == ()


@pytest.mark.parametrize("encoding", ["klingon", "a\0"])
def test_an_unknown_encoding_is_refused(refusal, encoding):
    assert "unknown encoding" in refusal(b"1,2\n3,4\n", encoding=encoding)

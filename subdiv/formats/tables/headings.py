"""What does a heading say about the cells under it?

The evidence is a vocabulary, in English and, less fully, in the larger European and East Asian
languages. A heading is first reduced to its words, without case, accents, units in brackets and
small words such as "of". It can then answer three questions:

1. Whose names stand under it? `names_agents`, `names_goods` and the like look up its main noun.
2. Does it describe the agents or the goods? `topic_of` tries the whole phrase, then words such as
   "ID" and "No.", then words for remarks and times.
3. Is it a total or an average? `statistic_of` needs every word to fit.

A word inside a name is no evidence, except of a remark or a time:

>>> names_agents("Heir's name"), topic_of("Student No."), statistic_of("Total points (EUR)")
(True, <Topic.IDENTIFIER: 1>, Statistic(kind='sum', is_sure=True))
>>> names_agents("Student desk"), topic_of("Weight bench"), statistic_of("Total Recall")
(False, None, None)

Nothing here looks at the cells. `layout` weighs each answer against them.
"""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple


def _lower_unaccented(text: str) -> str:
    if text.isascii():
        return text.lower()
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", decomposed))


class _Words:
    """A list of words, which also holds their plurals in -s. `_` joins the words of a phrase."""

    def __init__(self, text: str) -> None:
        self._words = frozenset(_lower_unaccented(text).split())

    def __contains__(self, word: str) -> bool:
        return word in self._words or word.removesuffix("s") in self._words


class Topic(Enum):
    """What a row or column holds, if it is not the values of an agent or a good."""

    IDENTIFIER = auto()
    #: Such as "No." or "index", which identifies if its cells count up.
    ROW_NUMBER = auto()
    ENTITLEMENT = auto()
    QUANTITY = auto()
    #: Such as "phone", "age" or "price". No numbers could confirm it, so it only raises a doubt.
    DESCRIPTION = auto()
    DIVISIBLE = auto()
    TIME = auto()
    REMARK = auto()
    VALUE = auto()
    SHARE = auto()
    RANK = auto()


class Statistic(NamedTuple):
    """The total or average that a heading names."""

    #: "sum", "mean", "median", "max" or "min".
    kind: str
    #: False if the heading is also a name, as "Max" is.
    is_sure: bool


# These head a column of names even where the names, and the other headings, are numbers.
_SURE_AGENTS = _Words(
    "agent person people player participant heir student user voter bidder member reviewer team "
    "tenant who"
)
_SURE_NAMES = _Words("name id index #")
_SURE_GOODS = _Words("good item object resource asset course")
# These need more evidence from the rest of the table.
_AGENTS = _Words(
    "respondent beneficiary beneficiaries child children sibling roommate flatmate employee worker "
    "applicant candidate buyer customer referee pupil partner spouse recipient claimant pc_member "
    "erbe erben erbin personen teilnehmer spieler schüler gutachter mieter mitarbeiter héritier "
    "personne étudiant élève joueur relecteur agente heredero persona estudiante alumno jugador "
    "participante revisor herdeiro pessoa aluno estudante erede eredi studente giocatore erfgenaam "
    "deelnemer persoon osoba spadkobierca uczestnik агент наследник участник студент игрок "
    "рецензент фио 姓名 继承人 繼承人 学生 學生 参与者 审稿人 氏名 相続人 参加者 성명 상속인 학생 "
    "club family school"
)
_GOODS = _Words(
    "good item object resource asset thing article furniture belonging possession heirloom "
    "gegenstand gegenstände gut güter objekt artikel möbel bien objet meuble bienes objeto "
    "artículo mueble bem bens itens artigo bene beni oggetto oggetti articolo voorwerp goed "
    "przedmiot предмет вещь товар имущество объект 物品 财产 財產 財産 资产 品目 品名 물품 품목"
)
#: In a long table these are goods. In a wide one they may as well receive goods.
_GOODS_OR_AGENTS = _Words(
    "course lot property properties paper submission room task chore shift slot gift prize product "
    "project topic option alternative job posten zimmer kurs chambre projekt projet proyecto "
    "статья проект 论文"
)
#: With a number or a letter, as in "Heir A", these can stand on one side only. "Student A" cannot.
_AGENT_LABELS = _Words("agent heir bidder")
_GOOD_LABELS = _Words("good item object")
_NAMES = _Words(
    "name surname username nickname vorname nachname nom prénom nombre apellido nome cognome naam "
    "namn navn nimi imię nazwisko jméno név isim имя фамилия 名字 名前 이름"
)
#: These never turn a table. They only raise a doubt, or keep other evidence from turning it.
_EVERYDAY_GOODS = _Words(
    "house flat apartment cottage cabin land farm car boat bike bicycle piano guitar violin sofa "
    "couch desk table chair lamp bed wardrobe bookcase rug mirror clock watch necklace jewelry "
    "jewellery painting vase book tv laptop fridge cash money saving stock monday tuesday "
    "wednesday thursday friday haus wohnung auto klavier tisch schrank uhr schmuck maison voiture "
    "casa coche carro дом квартира машина дача пианино 房子 汽车 钢琴"
)
_SMALL_WORDS = _Words(
    "the of per your my what is full first last given please enter any grand all in de du del des "
    "la do da der von ihr dein votre général generale geral completo euro dollar optional"
)
_ID_WORDS = _Words("id uid uuid identifier identifiant identificador kennung")
_NUMBER_WORDS = _Words("# no nr num number nummer numéro número номер")
_NUMBERED_THINGS = _Words(
    "registration reg roll matriculation matrikel lfd serial s sr sl row staff response entry emp"
)
_TOPICS = {
    Topic.IDENTIFIER: _Words(
        "unnamed_0 matrikel matrikelnummer personalnummer studentid userid netid matricule "
        "matricola matrícula legajo dni cpf ssn pesel zip_code postcode postal_code plz 学号 學號 "
        "编号 編號 序号 工号 番号 学籍番号 학번 번호"
    ),
    Topic.ROW_NUMBER: _Words("index idx row # no nr num number nummer numéro número номер"),
    Topic.ENTITLEMENT: _Words(
        "entitlement weight weighting anspruch erbteil erbanteil erbquote gewicht gewichtung "
        "pondération quote_part ponderación вес 权重 權重 重み 相続分 가중치"
    ),
    Topic.DESCRIPTION: _Words(
        "code código код ref reference zip badge roll year sid uin pid phone telephone telefon "
        "mobile age alter edad idade возраст 年龄 gpa semester cohort points_left points_remaining "
        "remaining_points quota claim stake portion proportion percent percentage priority budget "
        "anteil quote part cuota parte poids peso derecho waga aandeel udział доля 份额 持分 지분 "
        "price cost market_value market_price appraisal appraised_value estimate estimated_value "
        "preis marktwert schätzwert prix precio preço prezzo prijs cena цена стоимость 价格 価格 "
        "menge count difference std std_dev stdev standard_deviation"
    ),
    Topic.QUANTITY: _Words(
        "quantity qty copies multiplicity anzahl quantité cantidad quantidade quantità "
        "aantal количество 数量 capacity kapazität capacité capacidad"
    ),
    Topic.DIVISIBLE: _Words(
        "divisible div divisibility can_divide splittable teilbar divisibile divisível deelbaar "
        "podzielny делимый 可分"
    ),
    Topic.VALUE: _Words(
        "value valuation utility utilities point score bid worth rating preference wert punkte "
        "gebot bewertung valeur valor punto ponto valore punti waarde оценка балл баллы 分数 价值"
    ),
    Topic.SHARE: _Words("share fraction amount"),
    Topic.RANK: _Words("rank ranking choice position rang ранг"),
}
# One of these words anywhere in a heading is enough, as they only concern cells with no values.
_TIMES = _Words("timestamp date time submitted zeitstempel datum horodateur fecha data дата")
_REMARKS = _Words(
    "note comment remark description feedback email mail address department group class category "
    "type location role gender title status winner finished bemerkung bemerkungen kommentar notiz "
    "notizen beschreibung kategorie remarque commentaire nota comentario descripción "
    "observaciones observações примечание комментарий описание 备注 備註 備考 비고"
)
_STATISTICS = {
    "sum": _Words(
        "total subtotal totale totales totaux totaal totalt totais sum summe gesamt insgesamt "
        "gesamtsumme gesamtwert gesamtpunkte gesamtpunktzahl gesamtbetrag gesamtergebnis 合計点 "
        "総合計 punktsumme zwischensumme somme somma summa yhteensä razem celkem összesen toplam "
        "σύνολο итого итог всего сумма разом всього المجموع 合计 合計 总计 總計 总分 總分 总和 "
        "總和 小计 小計 総計 합계 총계 총점"
    ),
    "mean": _Words(
        "average avg mean durchschnitt mittelwert moyenne promedio gemiddelde średnia průměr "
        "среднее 平均 平均值 平均分 평균"
    ),
    "median": _Words("median médiane mediana медиана"),
    "max": _Words("maximum highest"),
    "min": _Words("minimum lowest"),
}
#: These are also names of people or of goods.
_PERHAPS_STATISTICS = {"max": "max", "min": "min", "media": "mean"}
#: Beside a statistic, these only say what it is taken of.
_MEASURES = _Words("row column estate class group overall pts")
#: A top left cell may name both sides, as in "agents/goods" and "team by slot".
_BETWEEN_SIDES = re.compile(r"[\\/|]|(?<=.)\(|[ _](?:by|x|vs\.?)[ _]", re.IGNORECASE)
#: A form heads a column "The question [The option]". "[EUR]" and "[kg]" are units.
_FORM_OPTION = re.compile(r"\[(?![A-Z]{3}\]|[a-z]{1,3}\])(\w[^\[]*)\]$")
#: Words in brackets, as in "Entitlement (water)", belong to the name. Anything else is a unit.
_UNIT = re.compile(r"(?<=\S)\s*[(\[](?![^\W\d_]{4,}[^\d%]*$).*")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
#: The French d' and l', and the English 's.
_APOSTROPHES = re.compile(r"\b[dl]['\u2019]|['\u2019]s\b")
#: Letters, with the voicing marks of decomposed Japanese kana; digits; or a sign.
_WORD = re.compile(r"(?:[^\W\d_]|[\u3099\u309a])+|\d+|[#∑]")
_LONGEST_HEADING = 100
#: The names along one side of a table are judged by this many of them.
_SAMPLE_NAMES = 50


@lru_cache(maxsize=1024)
def _words(heading: str) -> tuple[str, ...]:
    """Reduce a heading to the words that count.

    >>> _words("Sum of allBids (EUR)"), _words("Rate each item [Piano]")
    (('sum', 'bids'), ('piano',))
    """
    form_option = _FORM_OPTION.search(heading[-_LONGEST_HEADING:])
    text = form_option[1] if form_option else heading[:_LONGEST_HEADING]
    text = _CAMEL_CASE_BREAK.sub(" ", text)
    text = _UNIT.sub("", text)
    text = _APOSTROPHES.sub("", _lower_unaccented(text)).replace("n°", "no ")
    words = _WORD.findall(text)
    return tuple([word for word in words if word not in _SMALL_WORDS] or words)


def _subject(heading: str) -> str:
    """Return the main noun of a heading.

    >>> _subject("Agent IDs"), _subject("agent/good"), _subject("itemname"), _subject("Last name")
    ('agent', 'agent', 'item', 'name')
    """
    words = _words(_BETWEEN_SIDES.split(heading[:_LONGEST_HEADING])[0])
    nouns = [word for word in words if not (_is_id_word(word) or word in _NAMES)]
    if len(nouns) > 1 and nouns[-1] in ("description", "title"):
        nouns.pop()
    noun = "_".join(nouns or words[-1:])
    return noun if noun in _NAMES else re.sub(r"(?<=.{3})(?:name|id)s?$", "", noun)


def _is_id_word(word: str) -> bool:
    return word in _ID_WORDS or word in _NUMBER_WORDS


def names_agents(heading: str) -> bool:
    """Whether a heading says that agents stand under it: "Agent", "Erben", "team/slot"."""
    subject = _subject(heading)
    return subject in _SURE_AGENTS or subject in _AGENTS


def surely_names_agents(heading: str) -> bool:
    """Whether a heading makes its row a header and its column the agents, even among numbers."""
    subject = _subject(heading)
    return subject in _SURE_AGENTS or subject in _SURE_NAMES


def names_goods(heading: str) -> bool:
    """Whether a heading says that goods stand under it: "Item", "Möbel"."""
    return _subject(heading) in _GOODS


def may_name_goods(heading: str) -> bool:
    """Whether it names goods, or things such as rooms, which may be goods or receive them."""
    return names_goods(heading) or _subject(heading) in _GOODS_OR_AGENTS


def surely_names_goods(heading: str) -> bool:
    """Whether a heading makes its column one of names, even among numbers: "Good", "Course"."""
    return _subject(heading) in _SURE_GOODS


def says_name(heading: str) -> bool:
    """Whether a heading announces names without saying whose: "Name", "Prénom"."""
    return _subject(heading) in _NAMES


def heads_names(heading: str) -> bool:
    """Whether a heading announces names of any kind."""
    return names_agents(heading) or may_name_goods(heading) or says_name(heading)


def heads_identifiers(heading: str) -> bool:
    return topic_of(heading) in (Topic.IDENTIFIER, Topic.ROW_NUMBER)


def are_agent_labels(names: Sequence[str]) -> bool:
    """Whether these are two or more names like "Agent 1" and "Heir A"."""
    return _are_labels(names, _AGENT_LABELS)


def are_good_labels(names: Sequence[str]) -> bool:
    """Whether these are two or more names like "Item 1" and "Good B"."""
    return _are_labels(names, _GOOD_LABELS)


def _are_labels(names: Sequence[str], nouns: _Words) -> bool:
    labels = [_words(name) for name in names[:_SAMPLE_NAMES]]
    if len(labels) < 2 or any(len(words) != 2 for words in labels):
        return False
    return all(noun in nouns and (tag.isdigit() or len(tag) == 1) for noun, tag in labels)


def resemble_goods(names: Sequence[str]) -> bool:
    """Whether most of these are like "old piano" or "Asset 2". That is only a weak hint."""
    sample = [_words(name) or ("",) for name in names[:_SAMPLE_NAMES]]
    alike = [words for words in sample if words[-1] in _EVERYDAY_GOODS or words[0] in _GOODS]
    return 2 * len(alike) > len(sample)


def topic_of(heading: str) -> Topic | None:
    """Return what a heading announces, or None if it reads like the name of an agent or a good."""
    words = _words(heading)
    phrase = "_".join(words)
    if phrase in ("weights", "shares"):  # these are goods more often than their singulars are
        return Topic.DESCRIPTION
    for topic, known in _TOPICS.items():
        if phrase in known:
            return topic
    if any(map(_is_id_word, words)) and not any(map(str.isdigit, words)):  # "Lot No. 1" is a good
        return Topic.IDENTIFIER if _surely_identifies(words) else Topic.DESCRIPTION
    if any(word in _REMARKS for word in words):
        return Topic.REMARK
    if any(word in _TIMES for word in words):
        return Topic.TIME
    return None


def _surely_identifies(words: Sequence[str]) -> bool:
    """Whether the words beside "ID" or "No." all say what is numbered. In "ID card" they do not."""
    # "Room ID" identifies, but a "room number" may be a good.
    is_good = may_name_goods if any(word in _ID_WORDS for word in words) else names_goods
    return all(
        _is_id_word(word) or word in _NUMBERED_THINGS or _is_agent(word) or is_good(word)
        for word in words
    )


def _is_agent(word: str) -> bool:
    return names_agents(word) or word[:-1] in _AGENTS  # with the ending of a genitive


def statistic_of(heading: str) -> Statistic | None:
    """Return the total or average that a heading names, if it names one."""
    words = [word for word in _words(heading) if not _is_measure(word)]
    if not words:
        return None
    for kind, known in _STATISTICS.items():
        # A word for a sum may stand beside any other: "Average total" is a mean.
        if all(word in known or word in _STATISTICS["sum"] for word in words):
            return Statistic(kind, is_sure=True)
    phrase = "_".join(words)
    if phrase in _PERHAPS_STATISTICS:
        return Statistic(_PERHAPS_STATISTICS[phrase], is_sure=False)
    return None


def _is_measure(word: str) -> bool:
    """Whether a word only says what a statistic is taken of, as "points" in "Total points"."""
    is_amount = word in _TOPICS[Topic.VALUE] or word in _TOPICS[Topic.SHARE]
    return is_amount or word in _MEASURES or names_agents(word) or names_goods(word)

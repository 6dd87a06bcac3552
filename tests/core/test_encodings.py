import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibuilder.core.encodings import ILLEGIBLE, TextError, decode_text, legible

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = ["µV", "rép", "Füße", "Müller", "pied à gauche", "20 °C", "mão", "Höger", "ÉTÉ", "„früh“"]
WESTERN += ["izquierda ñu", "højre", "tête", "più", "l\u2019épaule", "a \u2013 b", "µV²", "Größe"]
ENDINGS = st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"])
LETTERS = st.characters(categories=["L", "N", "P", "S", "Zs"])


@given(st.lists(st.text(LETTERS, max_size=4), max_size=4), st.sampled_from(UNICODE), ENDINGS)
def test_any_unicode_text_comes_back(words, encoding, ending):
    lines = ["onset,label", *(f"1.25,{word}" for word in words)]
    assert decode_text(ending.join(lines).encode(encoding)) == "\n".join(lines)


@given(st.lists(st.sampled_from(WESTERN), min_size=1), ENDINGS)
def test_western_words_come_back_from_windows_1252(words, ending):
    assert decode_text(ending.join(words).encode("cp1252")) == "\n".join(words)


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1251", ["левая", "правая рука", "л", "покой"]),
        ("koi8-r", ["левая", "правая"]),
        ("cp1253", ["αριστερά"]),
        ("cp1250", ["lewa ręka", "dłoń", "pravá ručka", "předloktí", "prawą"]),
        ("cp1254", ["sağ el", "k\u0131rm\u0131z\u0131", "başla"]),
        ("cp932", ["左手", "右", "ひだり"]),
        ("gb18030", ["左手", "右", "休息"]),
        ("cp949", ["왼손"]),
        ("mac-roman", ["Füße", "rép", "épaule", "Höger", "mão"]),
        ("cp850", ["Füße", "rép", "Höger", "früh", "µV"]),
    ],
)
def test_another_code_page_is_read_rightly_or_marked_but_never_garbled(page, words):
    for word in words:
        data = f"1,{word}\n".encode(page)
        assert decode_text(data) == f"1,{word}\n" or ILLEGIBLE in decode_text(data)
        assert decode_text(data, expected=[word]) == f"1,{word}\n"


def test_odd_bytes_in_a_comment_spoil_nothing_else():
    text = decode_text("# запись\nunit: µV\n".encode("cp1251"))
    comment, setting = text.splitlines()
    assert legible(setting) == "unit: µV"
    with pytest.raises(TextError, match=r"line 1: '# \?+' has letters .* Save the file as UTF-8"):
        legible(comment, 1)


def test_lines_that_two_programs_wrote_are_both_read():
    assert decode_text("früh\n".encode() + "spät\n".encode("cp1252")) == "früh\nspät\n"


def test_the_marks_of_joined_files_and_padding_at_the_end_are_dropped():
    part = codecs.BOM_UTF8 + b"a\r\n"
    assert decode_text(part + part + b"\x1a\0\0\0\0") == "a\na\n"


def test_a_workbook_is_no_text():
    with pytest.raises(TextError, match="line 1: it contains binary data"):
        decode_text(b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!\x00" + bytes(range(256)))


@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_one_kind_of_fault(data):
    try:
        text = decode_text(data)
    except TextError as fault:
        assert fault.line >= 1
    else:
        assert "\r" not in text.encode().decode()

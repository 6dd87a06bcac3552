import pytest

from mibuilder import InputError
from mibuilder.recipe.yaml.nodes import parse_yaml, read_yaml


def test_scalars_stay_as_they_were_typed():
    parsed = parse_yaml("{version: 1.10, no: [007, on, 1:30]}", "r").plain()
    assert parsed == {"version": "1.10", "no": ["007", "on", "1:30"]}


def test_anchors_and_merges_work():
    parsed = parse_yaml("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}", "r").plain()
    assert parsed["b"] == {"x": "1", "y": "3"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_any_editor_s_unicode_is_read(tmp_path, encoding):
    (path := tmp_path / "r.yaml").write_bytes("a: µ\r\n".encode(encoding))
    assert read_yaml(path, "r").plain() == {"a": "µ"}


def test_an_unknown_code_page_is_refused_where_it_matters(tmp_path):
    (path := tmp_path / "r.yaml").write_bytes("a: b # 左\nc: 左手".encode("gbk"))
    with pytest.raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        read_yaml(path, "r")


MULTIPLYING = "a0: &a0 x\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[" * 99 + "]" * 99, "nested"),
        (MULTIPLYING, "aliases"),
        ("&a [*a]", "an earlier YAML anchor"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: \0", "not text"),
    ],
    ids=["deep", "multiplying", "circular", "two documents", "binary"],
)
def test_yaml_that_no_recipe_needs_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_yaml(text, "r")

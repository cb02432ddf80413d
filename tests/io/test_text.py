"""Finding a large file's format from its first bytes."""

import gzip

import pytest

from tetens.io.text import detect_delimiter, detect_encoding, read_head


def test_a_head_may_stop_within_a_character():
    assert detect_encoding("Müller é".encode()[:-1]) == "utf-8"
    assert detect_encoding("Müller é".encode("cp1252")) == "cp1252"


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        ("id,tags\n1,a;b\n2,c;d\n", ","),
        ("name;premium\nSmith, J;1,5\nLee, A;2,5\n", ";"),
        ('id,note\n1,"a\tb"\n', ","),
        ("id\n1\n", ","),
    ],
)
def test_marks_within_cells_are_not_the_delimiter(text, delimiter):
    assert detect_delimiter(text) == delimiter


def test_only_the_start_of_a_packed_file_is_read(tmp_path):
    path, data = tmp_path / "book.csv.gz", ("id;age\n" + "1;40,5\n" * 500_000).encode("utf-16")
    path.write_bytes(gzip.compress(data)[:-20])
    assert read_head(path, 4096) == data[:4096]

"""Every way of saving a table gives what the clean file gives, or a message that says where and what to do."""

import io

import attrs
import openpyxl
import pytest
from builders import workshop
from hypothesis import given, strategies as st

import battopt as bo
from battopt.files.exports import csv_bytes
from battopt.files.readers import text
from battopt.files.readers.names import Spellings
from battopt.files.readers.reader import Reader
from battopt.files.schema import TABLES

STUDY = workshop()
STUDY = attrs.evolve(
    STUDY,
    chain=attrs.evolve(
        STUDY.chain, zones=[bo.Zone(name) for name in ("Home", "NA", "Île Süd", "中国", "Łódź", "=1+1")]
    ),
    horizon=bo.Horizon(2030, 2031, 1, 2),
)
HEADER = "zone,facility,first_year,capacity_t_per_year"
CLEAN = f"{HEADER}\nNA,mill,2030,1250\nÎle Süd,mill,2031,1234567.5\n"
PLAN = bo.Plan({("NA", "mill", 2030): 1250, ("Île Süd", "mill", 2031): 1234567.5})


pytestmark = pytest.mark.filterwarnings("ignore:.*Sheet1. is not used")


def read(folder, content):
    (folder / "plan.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return STUDY.read_plan(folder / "plan.csv")


def numbers(first, second, delimiter=";"):
    rows = [HEADER.split(","), ["NA", "mill", "2030", first], ["Île Süd", "mill", "2031", second]]
    return "\n".join(map(delimiter.join, rows))


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850")
    },
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ")},
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "decimal comma": numbers("1250,0", "1234567,5"),
    "point thousands": numbers("1.250", "1.234.567,5"),
    "comma thousands": numbers('"1,250"', '"1,234,567.5"', ","),
    "lakhs": numbers("1,250", "12,34,567.5", "\t"),
    "space thousands": numbers("1 250", "1\u202f234\u00a0567,5"),
    "apostrophe thousands": numbers("1'250", "1’234’567.5"),
    "exponents": numbers("1.25E+03", "1,2345675e6"),
    "float years": CLEAN.replace("2030", "2030.0").replace("2031", '"2,031"'),
    "title and gaps": 'Our "plan", 2026\n\n' + "".join(f",{line},,\n,,,,,,\n\n" for line in CLEAN.splitlines()),
    "order, case and extras": (
        "Note,Capacity t per year,FIRST YEAR, Facility ,ZONE\nx,1250,2030, MILL,na\n,1234567.5,2031,Mill,île  süd"
    ),
    "rule": CLEAN.replace("\n", "\n---,---,-,\n", 1),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "workbook": workbook(
        [["notes"]],
        [
            ["Plan"],
            [],
            [None, *HEADER.split(",")],
            [None, "NA", "mill", 2030.0, "1250"],
            [None, "Île Süd", "mill", 2031, 1234567.5],
        ],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, tmp_path):
    assert read(tmp_path, FORMS[form]) == PLAN


@pytest.mark.parametrize(("zone", "encoding"), [("中国", "gbk"), ("中国", "shift_jis"), ("Łódź", "cp1250")])
def test_other_code_pages(zone, encoding, tmp_path):
    assert read(tmp_path, f"{HEADER}\n{zone},mill,2030,5".encode(encoding)) == bo.Plan({(zone, "mill", 2030): 5})


def test_percent_signs_on_shares(tmp_path):
    (tmp_path / "shares.csv").write_text("material;metal;kg_per_kg\na;Co;7,3 %\nb;Co;0,5", encoding="utf-8")
    assert [row["kg_per_kg"] for row in Reader(Spellings()).read(TABLES["metal_content"], tmp_path / "shares.csv")] == [
        0.073,
        0.5,
    ]


@given(st.lists(st.floats(0, 1e12), min_size=2, max_size=2))
def test_what_battopt_writes_it_reads_back_exactly(tmp_path_factory, sizes):
    plan = bo.Plan({(zone, "mill", 2030): size for zone, size in zip(("=1+1", "中国"), sizes)})
    content = csv_bytes([HEADER.split(","), *plan.to_frame().values.tolist()])
    assert b"\n=" not in content
    assert read(tmp_path_factory.mktemp("plan"), content) == plan


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (numbers('"1,250"', "7", ","), "row 2, column capacity_t_per_year: '1,250' could mean 1250 or 1.25"),
        (numbers("1.250", "7"), "could mean"),
        (numbers("150.000", "7", ","), "could mean"),
        (numbers("1,250", "7", ","), "row 2: has more cells than the header"),
        (numbers("", "7"), "row 2, column capacity_t_per_year: is empty"),
        (numbers("5 or 6", "7"), "not a finite number"),
        (numbers("1,25,0", "7"), "not a finite number"),
        (numbers("nan", "inf"), "(?s)row 2.*row 3"),
        (numbers("-5", "7"), "at least 0"),
        (numbers("5%", "7"), "no share"),
        (numbers('"5', "7"), "row 2: a quotation mark is never closed"),
        (CLEAN + "na,MILL,2030,1", "row 4: repeats zone NA, facility mill, first_year 2030 from row 2"),
        (
            CLEAN + "NA,mill,2031,1\nHom,mil,32,1\nNA,mill,x,1",
            "(?s)row 6.*row 5.*'Home'.*'mill'.*year 32 is far.*row 4.*falls",
        ),
        (CLEAN.replace("first_year", "when"), "no column 'first_year'.*It has 'when'"),
        (CLEAN.replace("zone,", "zone,Zone,"), "twice"),
        ("", "no column"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (bytes(range(256)) * 9, "no column"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, words, tmp_path):
    with pytest.raises(bo.InputError, match=words) as caught:
        read(tmp_path, content)
    assert "plan.csv" in str(caught.value)


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    book = workbook([[1] * 50] * 500)
    monkeypatch.setattr(text, "MOST_BYTES", len(book))
    for content in CLEAN * 9000, book:
        with pytest.raises(bo.InputError, match="more than the limit"):
            read(tmp_path, content)

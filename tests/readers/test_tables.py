import csv
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlcompare import InputError, read_scores

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")
CLEAN = {"": {"sac": [1234.5, 2.25, -3.0], "señor": [4.5, 5000.75, 6.0]}}
WIDE = "sac,señor\n1234.5,4.5\n2.25,5000.75\n-3,6\n"
LONG = "agent,score\nsac,1234.5\nseñor,4.5\nsac,2.25\nseñor,5000.75\nsac,-3\nseñor,6\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="t.csv", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_scores(tmp_path / name, **options)

    return from_text


VARIANTS = {
    **{code: lambda t, code=code: t.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "declared": lambda t: "sep=;\n" + t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": lambda t: t.replace("1234.5", '"1,234.5"').replace("5000", "5 000"),
    "crlf and blank rows": lambda t: t.replace("\n", "\r\n,\r\n\r\n"),
    "title": lambda t: "Results of 2024\n\n" + t,
    "comments": lambda t: "# Source: x; y\n# Date: z\n" + t,
    "padded title": lambda t: "My results,\n" + t,
    "spaces and case": lambda t: t.replace(",", " , ").replace("agent", "Algo ").replace("score", "RETURN"),
    "joined": lambda t: t.replace("\n", "\n" + t.partition("\n")[0] + "\n", 2),
}


@pytest.mark.parametrize("clean", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(read, clean, variant):
    assert read(VARIANTS[variant](clean)) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        ",sac,señor\n0,1234.5,4.5\n1,2.25,5000.75\n2,-3,6\nmean,411,1670\nStd,1,1\n",
        "run,sac,señor\n10,-3,6\n1,1234.5,4.5\n2,2.25,5000.75\n",
        "seed,sac,señor,notes\n9,1234.5,4.5,ok\n5,2.25,5000.75,\n7,-3,6,\n",
        LONG + "mean,1040\n",
        "algo,run,step,reward\nsac,0,1,0\nsac,0,2,1234.5\nsac,2,2,-3\nsac,2,1,0\nsac,1,2,2.25\n"
        "señor,0,2,4.5\nseñor,1,2,5000.75\nseñor,2,2,6\n",
    ],
)
def test_indices_summaries_and_steps_are_not_scores(read, text):
    assert read(text) == CLEAN


def test_a_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [
        ["Title"],
        [],
        [None, "sac", "señor"],
        *([None, *pair] for pair in zip(*CLEAN[""].values(), strict=True)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_scores(tmp_path / "t.xlsx") == CLEAN
    monkeypatch.setitem(__import__("sys").modules, "openpyxl", None)
    with pytest.raises(InputError, match="xlsx extra"):
        read_scores(tmp_path / "t.xlsx")


def test_columns_may_end_early_and_a_list_is_named_by_its_file(read):
    assert read("a,b\n1,2\n3,\n5\n") == {"": {"a": [1, 3, 5], "b": [2]}}
    assert read("# comment\n1,5\n\n2,25\n", "td3.txt") == {"": {"td3": [1.5, 2.25]}}


def test_an_unlabelled_row_is_a_mean_only_where_it_cannot_be_a_coincidence(read):
    precise = read("a,b\n1.13,12.5\n7.02,15.1\n2.4,11.7\n4.3,18\n3.7125,14.325\n")
    assert precise == {"": {"a": [1.13, 7.02, 2.4, 4.3], "b": [12.5, 15.1, 11.7, 18]}}
    with pytest.warns(UserWarning, match="line 6 equals the mean of the rows above it, and was counted as a run"):
        assert read("a,b\n1,12\n7,15\n2,11\n4,18\n3.5,14\n")[""]["a"] == [1, 7, 2, 4, 3.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2\n,3\n4,5\n", r"t.csv, line 3: a score of a is empty, NaN"),
        ("a,b\n1,2\n3,nan\n4,5\n", r"line 3: a score of b"),
        ("agent,score\na,1\nb,\n", r"line 3: a score of b"),
        ("agent,score\na,1\n,2\n", r"line 3: the agent is empty"),
        ("a,b\n1,2\ncrashed,crashed\n4,5\n", r"line 3: the score 'crashed' is not a number"),
        ("a,b\ncrashed,crashed\n4,5\n", r"line 2: the score 'crashed'"),
        ("a;b\n1,234;2\n", r"line 2: 1,234 could be 1234 or 1.234"),
        ("a;b\n1,5;2,5\n1.5;3\n", r"line 3: .* another decimal mark"),
        ("a,b\n1,5,2,5\n", r"line 2: it has more cells"),
        ("a,a\n1,2\n", r"line 1: two columns"),
        ("1,2\n3,4\n5,6\n", "no header"),
        ("step,a,b\n1,2,3\n2,3,4\n", "learning curves"),
        ("agent,run,score\na,0,1\na,0,2\n", "line 3: this run already has a score"),
        ("agent,step,score\na,1,1\na,2,2\na,1,3\n", "line 4: this run already has a score for step 1"),
        ("agent,return,reward\na,1,2\n", "score_column"),
        ("env,agent,score\nHopper-v4,a,1\nhopper-v4,b,2\n", "line 3: .* only in case"),
        (",".join(f"a{i}" for i in range(300)) + "\n" + "2," * 299 + "2\n", "limit is 200"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_keys_settle_what_a_file_leaves_open(read):
    assert read("a;b\n1,234;2\n", decimal="comma")[""]["a"] == [1.234]
    with pytest.warns(UserWarning, match="count as -1"):
        assert read("a,b\n1,2\n,3\n4,5\n", failed_score=-1)[""]["a"] == [1, -1, 4]
    with pytest.raises(InputError, match="Its columns are: x, y"):
        read("x,y\na,1\n", agent_column="z")
    assert read("x,y,z\na,1,2\nb,3,4\n", agent_column="x", score_column="z", agents=["b"]) == {"": {"b": [4]}}


NAMES = st.text("abc策é_ ,;'\"<&%$=", min_size=1, max_size=6).map(lambda name: f"x{name}x")
SCORES = st.lists(st.floats(-1e9, 1e9).filter(lambda x: round(x, 3) != x), min_size=1, max_size=4)


@settings(max_examples=200)
@given(
    st.dictionaries(NAMES, SCORES, min_size=2, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_any_table_comes_back_as_it_was_written(tmp_path_factory, scores, delimiter, mark, encoding, wide):
    cells = {agent: [repr(x).replace(".", mark) for x in column] for agent, column in scores.items()}
    rows = [["agent", "score"], *([agent, cell] for agent, column in cells.items() for cell in column)]
    if wide:
        rows = [list(cells), *([(c + [""] * 4)[i] for c in cells.values()] for i in range(4))]
    text, path = io.StringIO(), tmp_path_factory.getbasetemp() / "any.csv"
    csv.writer(text, delimiter=delimiter).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    assert read_scores(path) == {"": scores}


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*',;\t\n\n\n"#{[ -', "agent", "score", "step", "run", "env", "a", "1", "2.5", "nan", "mean"])
    )
)
def test_no_text_gives_a_traceback(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / ("junk.csv" if len(pieces) % 2 else "junk.txt")
    path.write_text("".join(pieces))
    try:
        assert all(column for agents in read_scores(path).values() for column in agents.values())
    except InputError as error:
        assert "junk." in str(error) or "No scores" in str(error)

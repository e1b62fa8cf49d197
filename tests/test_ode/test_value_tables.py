"""Values by strata, from tables as people save them."""

import pytest
from models import structured

import ode

STRATA = {"sex": ["f", "m"], "age": {"breaks": [15, 20, 85]}}


@pytest.fixture
def read(tmp_path):
    def load(text, counts=False, encoding="utf-8", **keys):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        table = {"file": str(tmp_path / "t.csv"), "by": ["sex", "age"]} | keys
        model = structured(
            {"S": table if counts else 1},
            [("out", "S", None, "c")],
            strata=STRATA,
            parameters={"c": 1 if counts else table},
        )
        return model.initial.tolist() if counts else model

    return load


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "sex,age,value\nf,15-19,1.5\nf,20-84,2\nf,85+,3\nm,15-19,4\nm,20-84,5\nm,85+,6",
        "Table 2. Partners\n\nAge group;Sex;Mean\n85 +;Male;6\n15 – 19;Female;1,5\n20 to "
        "84;Female;2\n85+;Female;3\n15-19;Male;4\n20-84;Male;5",
        "age,f,m\n15-19,1.5,4\n20-84,2,5\n85+,3,6",
        "\t15-19\t20-84\t85 and over\nwomen\t1.5\t2\t3\nmen\t4\t5\t6",
        "AGE,F,M,Total\n10-14,0,0,0\n15–19 years,1.5,4,5.5\n20–84 years,2,5,7\n≥85,3,6,9",
        "f,15-19,1.5\n,20-84,2\n,85+,3\nm,15-19,4\n,20-84,5\n,85+,6",
        '"","sex","X15.19","X20.84","X85."\n"1","f",1.5,2,3\n"2","m",4,5,6',
        "sex,age,S,c,source\nf,15-19,1.5,1.5,a\nf,20-84,2,2,a\nf,85+,3,3,b\nm,15-19,4,4,a\nm,20-84,5,5,a\nm,85+,6,6,b",
    ],
)
def test_long_and_wide(read, text, counts):
    found = read(text, counts, "utf-16")
    assert (found if counts else list(found.values.values())) == [1.5, 2, 3, 4, 5, 6]


def test_counts_add_up_over_finer_bands_and_rates_spread_over_wider_ones(read):
    assert read("age,f,m\n15-19,1,2\n20-49,1,1\n50-84,2,2\n85-99,3,3\n100+,1,0", True) == [1, 3, 4, 2, 3, 3]
    assert list(read("age,f,m\n15-84,1,2\n85+,3,4").values.values()) == [1, 1, 3, 2, 2, 4]


@pytest.mark.parametrize(
    "text",
    [
        "year,sex,c\n2000,f,1\n2010,f,3\n2000,m,2\n2010,m,6",
        "sex,2000,2010\nf,1,3\nm,2,6",
        "Year,f,m\n2010,3,6\n2000,1,2",
    ],
)
def test_a_series(read, text):
    assert read(text, by=["sex"], between="linear").replace(start_time=2005).values == {"c[f]": 2, "c[m]": 4}


def test_a_matrix_has_her_own_level_in_the_rows(tmp_path):
    for text in (",a,b\na,1,2\nb,3,4", "risk,partner risk,value\nb,a,3\na,a,1\na,b,2\nb,b,4"):
        (tmp_path / "m.csv").write_text(text)
        table = {"by": ["risk", "partner.risk"], "file": str(tmp_path / "m.csv")}
        model = structured(
            {"S": 1},
            [("out", "S", None, "sum(m * partner.S)")],
            strata={"risk": ["a", "b"]},
            parameters={"m": table},
        )
        assert model.values == {"m[a,a]": 1, "m[a,b]": 2, "m[b,a]": 3, "m[b,b]": 4}


@pytest.mark.parametrize(
    ("text", "counts", "words"),
    [
        ("age,f,m\n15-19,1,2\n85+,3,4", False, "no value for f, 20-84 and 1 more"),
        ("age,f,m\n15-19,1,2\n15-19,1,3\n20+,3,4", False, "row 3: the value for f, 15-19 is given twice"),
        ("age,f,m\n15-19,1,2\n20-49,1,1\n50+,3,4", False, "not made of whole bands"),
        ("age,f,m\n15-19,1,2\n20+,3,4", True, "spans several bands"),
        ("age,f,m\n15-19,1,2\n20-49,1,1\n85+,3,4", True, "do not make up the band 20-84"),
        ("age,f,m\nOct-14,1,2\n15+,3,4", False, "made a date of it"),
        ("age,f,m\n15-19,1,\n20+,3,4", False, "row 2: a number is missing"),
        ("age,f,m\n15-19,1,5,2\n20+,3,4", False, "more numbers than the header"),
        ("sex,age,low,high\nf,15+,1,2\nm,15+,1,2", False, "cannot tell which column holds c"),
        ("sex,age,c\nf,15+,n/a\nm,15+,2", False, "row 2: 'n/a' is not a number"),
        ("age,c\n15+,1", False, "no column is headed sex"),
    ],
)
def test_nothing_is_guessed(read, text, counts, words):
    with pytest.raises(ode.InputError, match=words):
        read(text, counts)


def test_a_parameter_file_takes_selections(read, tmp_path):
    (tmp_path / "p.csv").write_text('name,value\nc,7\n"C[men, 20+]",9')
    model = ode.load_model(read("age,f,m\n15+,1,2"), parameters=tmp_path / "p.csv")
    assert list(model.values.values()) == [7, 7, 7, 7, 9, 9]

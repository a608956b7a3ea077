import csv
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy import nan

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP, balanced
from savings import each_saving
from tandemq._model.states import can_sell

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODEL = tq.load_model(FIXTURES / "model_v1.toml")
POLICY = np.array([[350.5, 400, 1250.25], [450, 500, nan], [nan, nan, nan]])
CSV = (FIXTURES / "policy_v1.csv").read_text(encoding="utf-8")

each_format = pytest.mark.parametrize("suffix", [".npz", ".csv"])


@each_format
def test_a_file_of_the_first_format_opens(suffix):
    np.testing.assert_array_equal(tq.load_policy(FIXTURES / f"policy_v1{suffix}", MODEL), POLICY)


@each_format
@pytest.mark.parametrize("seed", range(10))
def test_a_policy_comes_back_to_the_last_bit(tmp_path, suffix, seed):
    model = tq.Model(**plain.random_keys(seed))
    policy = 10 ** np.random.default_rng(seed).uniform(-8, 20, model.shape)
    tq.save_policy(tmp_path / f"policy{suffix}", model, policy)
    loaded = tq.load_policy(tmp_path / f"policy{suffix}", model)
    np.testing.assert_array_equal(loaded, np.where(can_sell(model), policy, nan))


@each_format
@pytest.mark.parametrize(
    "model", [SMALL, balanced(200, 170).replace(blocking="after_service")], ids=["small", "long"]
)
def test_one_price_is_saved_for_every_state(tmp_path, suffix, model):
    tq.save_policy(tmp_path / f"policy{suffix}", model, 12.125)
    loaded = tq.load_policy(tmp_path / f"policy{suffix}", model)
    np.testing.assert_array_equal(loaded, np.where(can_sell(model), 12.125, nan))


def test_the_csv_has_a_row_for_each_state_that_an_operator_can_see(tmp_path):
    tq.solve(WORKSHOP).save(tmp_path / "prices.csv")
    header, *rows = csv.reader((tmp_path / "prices.csv").read_text().splitlines())
    assert ",".join(header) == "jobs_1,jobs_2,jobs_3,blocked_1,blocked_2,price,format_version"
    line = plain.Line(WORKSHOP)
    assert [[*map(int, row[:5]), row[5]] for row in rows] == sorted(
        [*jobs, *blocked[:2], "" if np.isnan(price) else str(price)]
        for (jobs, blocked), price in zip(line.states, line.solve()[1], strict=True)
    )


@each_saving
def test_a_price_list_that_went_through_a_spreadsheet_loads(tmp_path, save):
    text = """Tarif d'été;;;;
;;;;
 Price (€) ;Jobs 1;JOBS 2;Blocked 1;Note
1.250,25 €;1;1;1;busy
350,50 €;0;0;0;

400 €;0;1;0
450 €;1;0;0;
500 €;1;1;0;
full;2;0;0;
"""
    (tmp_path / "prices.csv").write_bytes(save(text))
    np.testing.assert_array_equal(tq.load_policy(tmp_path / "prices.csv", MODEL), POLICY)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,1,0,400.0,1\n", "", r": there is no row for jobs \[0, 1\]"),
        ("1,1,1,1250.25,1\n", "", r": there is no row for jobs \[1, 1\] with blocked \[1, 0\]"),
        ("400.0", "", r", line 3: the price for jobs \[0, 1\] is missing"),
        ("400.0", "-400", ", line 3: .* is negative"),
        ("400.0", "=A1", ", line 3: price '=A1' is a formula"),
        ("0,1,0,400.0", "0,0,0,400.0", r", line 3: jobs \[0, 0\] has another price on line 2"),
        ("0,1,0,400.0", "0,2,0,400.0", r", line 3: jobs \[0, 2\] is not a state"),
        ("0,1,0,400.0", "0,1,1,400.0", ", line 3: .* is not a state"),
        ("0,1,0,400.0", "0,0.5,0,400.0", ", line 3: jobs_2 must be a whole number"),
        (CSV[CSV.index("0.25") :], "", ", line 6: the file seems to be cut short"),
        ("400.0,1", "400.0,2", ", line 3: format_version is 2"),
        ("blocked_1", "note", ", line 1: the header lacks blocked_1"),
        ("format_version", "jobs_3", ", line 1: the column jobs_3 is for another line"),
    ],
)
def test_a_fault_in_a_price_list_is_named(tmp_path, old, new, message):
    (tmp_path / "prices.csv").write_text(CSV.replace(old, new))
    with pytest.raises(tq.ModelError, match=f"prices.csv{message}"):
        tq.load_policy(tmp_path / "prices.csv", MODEL)


@each_format
@pytest.mark.parametrize(
    "keys",
    [{"buffers": [2, 0]}, {"buffers": [0, 0]}, {"buffers": [1, 1], "blocking": "communication"}],
    ids=["longer", "shorter", "same shape"],
)
def test_a_policy_for_another_line_is_refused(suffix, keys):
    with pytest.raises(tq.ModelError, match="policy_v1"):
        tq.load_policy(FIXTURES / f"policy_v1{suffix}", MODEL.replace(**keys))


def test_an_archive_needs_only_the_policy(tmp_path):
    np.savez(tmp_path / "own.npz", policy=np.asfortranarray(POLICY, dtype=np.float32))
    np.testing.assert_array_equal(tq.load_policy(tmp_path / "own.npz", MODEL), POLICY)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"policy": POLICY.astype(object)}, "policy must hold numbers"),
        ({"prices": POLICY}, "no array named policy"),
        ({"policy": POLICY, "format_version": 2}, "format_version is 2"),
        ({"policy": -POLICY}, "has -350.5 for jobs"),
    ],
)
def test_a_wrong_archive_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "own.npz", **arrays)
    with pytest.raises(tq.ModelError, match=f"own.npz: .*{message}"):
        tq.load_policy(tmp_path / "own.npz", MODEL)


def test_an_array_that_claims_a_huge_size_is_not_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as out, out.open("policy.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(tq.ModelError, match="has shape"):
        tq.load_policy(tmp_path / "huge.npz", MODEL)


def test_a_damaged_archive_is_refused_or_gives_the_same_policy(tmp_path):
    whole, path = (FIXTURES / "policy_v1.npz").read_bytes(), tmp_path / "damaged.npz"
    refused = 0
    for at in range(0, len(whole), 7):
        for data in whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]:
            path.write_bytes(data)
            try:
                np.testing.assert_array_equal(tq.load_policy(path, MODEL), POLICY)
            except tq.ModelError:
                refused += 1
    assert refused > len(whole) / 7


def test_a_bad_name_or_policy_writes_nothing(tmp_path):
    with pytest.raises(tq.ModelError, match=r"must end in \.npz or \.csv"):
        tq.save_policy(tmp_path / "policy.xls", MODEL, POLICY)
    with pytest.raises(tq.ModelError, match="must hold a finite price"):
        tq.save_policy(tmp_path / "policy.csv", MODEL, POLICY * nan)
    with pytest.raises(tq.ModelError, match=r"at most 20,000,000 states\. Use \.npz"):
        tq.save_policy(tmp_path / "policy.csv", balanced(300, 300, 300), 600)
    assert not list(tmp_path.iterdir())

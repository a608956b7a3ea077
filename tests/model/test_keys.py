"""A key is added to a copy of the package, by one line, and everything else must follow."""

import inspect
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import tandemq as tq
from lines import KEYS, SMALL
from tandemq._model.identity import fingerprint

ENTRY = "    tolls: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)\n"
CONSTRUCTOR = "\n    def __init__(self, /, **given"
SCRIPT = """
import json, pathlib, pickle, sys
sys.path.insert(0, ".")
import tandemq as tq
from tandemq._model.identity import fingerprint

plain = pickle.loads(pathlib.Path("plain.pickle").read_bytes())
tolled = plain.replace(tolls=[0, 2])
tq.save_policy("tolled.npz", tolled, 400)
study = tq.Study(plain, {"tolls.2": [0, 2]})
try:
    plain.replace(tolls=[1, -1])
except tq.ModelError as error:
    refusal = str(error)
print(json.dumps({
    "default": plain.tolls,
    "longer": plain.replace(service_rates=[1] * 3, buffers=[1] * 3).tolls,
    "refusal": refusal,
    "keys": [plain.to_dict(), tolled.to_dict()],
    "fingerprints": [fingerprint(plain), fingerprint(tolled)],
    "equal": [
        plain != tolled,
        tq.load_model("tolled.npz") == tolled,
        pickle.loads(pickle.dumps(tolled)) == tolled,
        study.models == (plain, tolled),
    ],
    "computed": tq.sweep(study, "study", workers=1, progress=False).computed,
}))
"""


def test_a_new_key_is_one_entry_and_at_its_default_changes_nothing_stored(tmp_path):
    package = shutil.copytree(Path(tq.__file__).parent, tmp_path / "tandemq")
    source = package / "_model" / "model.py"
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace(CONSTRUCTOR, ENTRY + CONSTRUCTOR), encoding="utf-8")
    (tmp_path / "plain.pickle").write_bytes(pickle.dumps(SMALL))
    study = tq.Study(SMALL, {"arrival_rate": [SMALL.arrival_rate]})
    tq.sweep(study, tmp_path / "study", workers=1, progress=False)

    found = json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path))
    assert (found["default"], found["longer"]) == ([0, 0], [0, 0, 0])
    assert found["refusal"] == "tolls[1] must not be negative, but is -1"
    assert found["keys"] == [SMALL.to_dict(), SMALL.to_dict() | {"tolls": [0, 2]}]
    assert found["fingerprints"][0] == fingerprint(SMALL) != found["fingerprints"][1]
    assert found["equal"] == [True] * 4
    assert found["computed"] == 1


def test_the_signature_and_the_docstring_name_every_key():
    names = list(inspect.signature(tq.Model).parameters)
    assert names[:8] == [*KEYS, "servers", "holding_costs", "blocking"]
    assert [name for name in names if f" {name}: " not in tq.Model.__doc__] == []

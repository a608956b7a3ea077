"""Names that are unsafe to print, and hints for names that are misspelt."""

import json
import pickle
import unicodedata
from xml.etree import ElementTree

import pytest

import tandemq as tq
from lines import SMALL
from tandemq._base.checks import suggestion
from tandemq._model.keys import read_name
from tandemq._model.model import KEYS

UNSAFE = (
    "\x1b\x7f\x80\x9b\u202a\u202e\u2066\u2069\ufdd0\ufff9\ufffe\uffff\U0001fffe\U0010ffff\ud800"
)


@pytest.mark.parametrize("character", UNSAFE, ids=ascii)
@pytest.mark.parametrize("key", ["names", "currency", "time_unit"])
def test_a_name_with_a_control_code_is_refused_and_the_message_holds_none(key, character):
    name = f"cut{character}ter"
    with pytest.raises(tq.ModelError, match="printable characters") as caught:
        SMALL.replace(**{key: [name, "weld"] if key == "names" else name})
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    "name",
    [
        "\u0628\u0633\u062a\u0647\u200c\u0628\u0646\u062f\u06cc",  # Persian, with a non-joiner
        "\u05e8\u05d9\u05ea\u05d5\u05da\u200f 2",  # Hebrew, with a mark of direction
        "\u0915\u094d\u200d\u0937\u0947\u0924\u094d\u0930",  # Hindi, with a joiner
        "\U0001f469\u200d\U0001f3ed \u2699\ufe0f",  # emoji, with a joiner and a selector
        "\U0001f3f4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",  # a flag
    ],
    ids=ascii,
)
def test_a_name_in_any_script_is_kept(name):
    assert SMALL.replace(names=[name, "weld"]).names[0] == name


def test_whatever_a_name_may_hold_is_xml_and_is_no_control_code():
    allowed = []
    for code in [*range(0x3000), *range(0xD7F0, 0xE010), *range(0xFD00, 0x10010), 0x10FFFF]:
        try:
            allowed.append(read_name("name", f"a{chr(code)}a"))
        except tq.ModelError:
            assert unicodedata.category(chr(code)) in ("Cc", "Cf", "Cn", "Cs")
    text = "".join(allowed)
    element = ElementTree.Element("text")
    element.text = text
    assert ElementTree.fromstring(ElementTree.tostring(element)).text == text
    assert "Cc" not in set(map(unicodedata.category, text))


def test_a_model_that_a_release_stored_with_such_a_name_still_opens(tmp_path):
    model = SMALL.replace(names=["cut", "weld"], currency="EUR")
    vars(model).update(
        names=("cut\u202e", "weld\ufffe"), currency="EUR\x9b"
    )  # as a release allowed
    keys = model.to_dict() | {"routing": {"cut\u202e": {"weld\ufffe": 1}}}
    tq.save_policy(tmp_path / "policy.npz", model, tq.solve(SMALL).policy)
    (tmp_path / "fitted.json").write_text(json.dumps(keys | {"format_version": 1}))
    opened = [tq.load_model(tmp_path / name) for name in ("policy.npz", "fitted.json")]
    for each in [*opened, pickle.loads(pickle.dumps(model))]:
        assert (each.names, each.currency) == (("cut\ufffd", "weld\ufffd"), "EUR\ufffd")
        assert tq.solve(each).gain == pytest.approx(tq.solve(SMALL).gain)

    (tmp_path / "typed.json").write_text(json.dumps(keys))
    with pytest.raises(tq.ModelError, match="printable characters"):
        tq.load_model(tmp_path / "typed.json")


@pytest.mark.parametrize(
    "key", ["discount_rate", "setup_times", "setup_costs", "scrap_rates", "labor_costs", "title"]
)
def test_a_key_that_is_far_from_all_gets_the_list_and_no_hint(key):
    with pytest.raises(tq.ModelError, match=f"unknown key '{key}'. Its keys are "):
        tq.Model(**SMALL.to_dict(), **{key: 1})


@pytest.mark.parametrize(
    ("given", "meant"),
    [("routes", "routing"), ("holding", "holding_costs"), ("abandon_rate", "abandonment_rates")],
)
def test_another_form_of_a_key_gets_a_hint(given, meant):
    assert suggestion(given, KEYS) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize("key", KEYS)
def test_any_dropped_or_swapped_letter_gets_a_hint(key):
    for at in range(len(key) - 1):
        for slip in key[:at] + key[at + 1 :], key[:at] + key[at + 1] + key[at] + key[at + 2 :]:
            assert suggestion(slip, [key]), slip

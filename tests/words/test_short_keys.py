from itertools import product

from karma_stream.words.short_keys import tell_apart


def test_keys_that_differ_in_several_places_keep_each_word_that_matters():
    form = 'requests_total{{zone="eu-west-1",from="{}",job="kubernetes-pods",to="{}",tier="back"}}'
    pairs = list(product(["db", "web", "cache"], repeat=2))
    short = tell_apart([form.format(*pair) for pair in pairs], 20)
    assert short == [f"…{start}…{end}…" for start, end in pairs]


def test_a_key_is_set_apart_from_others_that_are_not_listed():
    keys = [f"a_long_name_of_a_metric{{host=web-{n},job=node}}" for n in range(3)]
    assert tell_apart(keys[1:2], 12, among=keys) == ["…web-1…"]


def test_keys_stay_whole_rather_than_look_alike():
    keys = ["x" * 100, "x" * 124, "x" * 148, "/" * 40, "/" * 41]
    assert len(set(tell_apart(keys, 12))) == len(keys)

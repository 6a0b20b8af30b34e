from flowcount.native import _core
from flowcount.sketch.keys import FIELDS, KEY_TABLE


def test_the_two_tables_of_keys_agree():
    def bits(key):
        return (
            sum(1 << FIELDS.index(name) for name in key.fields)
            | key.lower_end_first << 5
            | bool(key.answers) << 6
            | key.reversed << 7
        )

    assert tuple((name, key.need, bits(key)) for name, key in KEY_TABLE.items()) == _core.KEYS

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.exposition import choose_encoder

from flowcount.present import exposition as metric
from flowcount.present.exposition import Exposed, Reading
from flowcount.present.scrape import Speller

NAMES = st.sampled_from(["eth0", 'a "b" \\ c\n', "é} 1"])
VALUES = st.integers(0, 2**60) | st.floats(0, 1e30) | st.booleans()
SCRAPE = st.dictionaries(
    st.tuples(st.sampled_from([metric.DROPPED, metric.K]), st.tuples(NAMES))
    | st.just((metric.RELOAD_OK, ())),
    VALUES,
)


@pytest.mark.parametrize("accept", ["", "application/openmetrics-text; version=1.0.0"])
@given(st.lists(SCRAPE, max_size=4))
def test_scrape_after_scrape_is_what_the_library_writes(accept, scrapes):
    encode, _ = choose_encoder(accept)
    speller = Speller(encode)
    for scrape in scrapes:
        readings = [Reading(*series, value) for series, value in scrape.items()]
        assert speller.text(readings) == encode(Exposed(readings)).removesuffix(b"# EOF\n")

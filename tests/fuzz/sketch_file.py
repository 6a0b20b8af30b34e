"""Any sketch file, through the decoder and then the C that works on what it accepts.

Checksums and zlib would stop nearly every mutation at the door. So the first byte may ask for the
rest to be taken as a header line and raw sketches, which are then packed properly.
"""

import io
import json
import sys
import zlib

import atheris

with atheris.instrument_imports(include=["flowcount"]):
    import flowcount
    from flowcount.sketch import file as sketch_file
    from flowcount.sketch.container import SKETCH_FILE, frame
    from flowcount.sketch.sample import union_of

SECTION_END = b"|end|"


def try_input(data):
    file = data[1:]
    if data[:1] == b"1":
        header, *sketches = file.split(SECTION_END)
        file = b"".join(frame(SKETCH_FILE, [header, *map(zlib.compress, sketches)]))
    try:
        census = sketch_file.decode(io.BytesIO(file), memory_limit=1 << 16)
    except flowcount.FlowcountError:
        return
    report = flowcount.Report(census, [])
    json.dumps(report.to_dict(), allow_nan=False)
    for sketch in report.sketches.values():
        assert sketch | sketch == sketch
        assert (sketch - sketch).value == 0
        sketch.jaccard(flowcount.MinCount(k=3, m=1, seed=sketch.seed, key=sketch.key))
    if census.has_samples:
        union_of([census.samples()] * 2)
    again = sketch_file.decode(io.BytesIO(b"".join(sketch_file.encode(census))))
    assert again.total().sketches == census.total().sketches


atheris.Setup(sys.argv, try_input)
atheris.Fuzz()

"""Run under GNU Radio's Python: reads the driver's bytes with stock blocks, and prints what they made of them."""

import json
import sys
import time

import pmt
import zmq
from gnuradio import blocks, gr, zeromq

request = json.load(sys.stdin)

graph = gr.top_block()
matrix = blocks.multiply_matrix_cc([[0, 0, 0], [0, 0, 0]])
for port in range(3):
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), (matrix, port))
for port in range(2):
    graph.connect((matrix, port), blocks.null_sink(gr.sizeof_gr_complex))
graph.start()
matrix._post(pmt.intern("set_A"), pmt.deserialize_str(bytes.fromhex(request["matrix"])))
deadline = time.monotonic() + 60
while not any(matrix.get_A()[1]) and time.monotonic() < deadline:
    time.sleep(0.002)
graph.stop()
graph.wait()

written = {
    "rx_time": pmt.make_tuple(pmt.from_uint64(2**63), pmt.from_double(0.25)),
    "pair": pmt.cons(pmt.PMT_T, pmt.PMT_NIL),
    "taps": pmt.init_f32vector(3, [0, 0, 0]),
    "dictionary": pmt.to_pmt({"small": -1, "large": 2**40, "word": "é", "z": 1 - 2j}),
}

# All stream sinks write the same message, and a PUSH sink loses none while its reader connects.
tag = gr.python_to_tag((1, pmt.intern("rx_time"), written["rx_time"], pmt.intern("usrp_source0")))
source = blocks.vector_source_c([1, 2j, 3, 4j], False, 2, [tag])
sink = zeromq.push_sink(gr.sizeof_gr_complex, 2, "tcp://127.0.0.1:*", 100, True)
graph = gr.top_block()
graph.connect(source, sink)
with zmq.Context() as context, context.socket(zmq.PULL) as reader:
    reader.rcvtimeo = 60_000
    reader.connect(sink.last_endpoint())
    graph.run()
    message = reader.recv()

answer = {
    "message": message.hex(),
    "matrix": repr(matrix.get_A()),
    "written": {name: pmt.serialize_str(value).hex() for name, value in written.items()},
}
print(json.dumps(answer))

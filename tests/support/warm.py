"""Runs flowcount's commands in forks of a process that has done the slow imports.

`warm.py SOCKET` serves, and `warm.py SOCKET python -m flowcount ...` runs a command there.
"""

import json
import os
import socket
import sys


def serve(listener):
    """It returns only in a fork, which has the caller's arguments and standard streams."""
    import gc

    import aiobotocore.session  # noqa: F401
    import distributed  # noqa: F401
    import s3fs  # noqa: F401

    gc.freeze()
    listener.listen()
    print("listening", flush=True)
    while True:
        with listener.accept()[0] as caller:
            arguments, streams, *_ = socket.recv_fds(caller, 1 << 16, 3)
            if not (child := os.fork()):
                for number, stream in enumerate(streams):
                    os.dup2(stream, number)
                # The old one remembers that it was a file.
                sys.stdout = os.fdopen(1, "w", closefd=False)
                sys.argv[1:] = json.loads(arguments)
                return
            for stream in streams:
                os.close(stream)
            caller.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as end:
        if sys.argv[2:]:
            end.connect(sys.argv[1])
            socket.send_fds(end, [json.dumps(sys.argv[5:]).encode()], [0, 1, 2])
            sys.exit(int(end.recv(16)))
        end.bind(sys.argv[1])
        serve(end)
    from flowcount.cli import main

    sys.exit(main())

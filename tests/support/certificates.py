"""Certificates as people make them, with plain `openssl req`: no CA states its key usage."""

from tests.support import need_tools, run


def make(folder, name, issuer=None):
    """NAME.pem and NAME.key, good for 127.0.0.1 and for issuing others."""
    need_tools("openssl")
    run(
        *("openssl", "req", "-x509", "-nodes", "-days", 2, "-subj", f"/CN={name}"),
        *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
        *("-addext", "subjectAltName=IP:127.0.0.1"),
        *(("-CA", f"{issuer}.pem", "-CAkey", f"{issuer}.key") if issuer else ()),
        *("-keyout", f"{name}.key", "-out", f"{name}.pem"),
        cwd=folder,
    )

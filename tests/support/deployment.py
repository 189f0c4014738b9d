"""Run a copy of deploy/ with a stand-in for Docker, which only notes how it was called."""

import os
import shutil
import subprocess
from types import SimpleNamespace

from tests.support import needs

DEPLOY = needs.ROOT / "deploy"


def run_up(folder, *arguments):
    needs.program("openssl")
    copy, stand_in, calls = folder / "deploy", folder / "bin/docker", folder / "calls"
    if not copy.exists():
        shutil.copytree(DEPLOY, copy, ignore=shutil.ignore_patterns("*.env", "tls"))
        stand_in.parent.mkdir()
        stand_in.write_text(f'#!/bin/sh\necho "${{COMPOSE_PROFILES:-}}: $*" >>"{calls}"\n')
        stand_in.chmod(0o755)
    calls.write_text("")
    environment = {"PATH": f"{stand_in.parent}:{os.defpath}", "BROKER_HOST": "broker.example.org"}
    done = subprocess.run([copy / "up", *arguments], env=environment, capture_output=True, text=True)
    lines = (copy / ".env").read_text().split() if (copy / ".env").exists() else []
    return SimpleNamespace(
        code=done.returncode,
        said=done.stdout + done.stderr,
        secrets=dict(line.split("=") for line in lines),
        calls=calls.read_text().splitlines(),
    )

"""The hardware on which a run is trained, in words for a paper."""

import platform
import re
import sys
from contextlib import suppress
from pathlib import Path


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return " ".join(model[1].split())
    return f"a processor of the type {platform.machine() or 'unknown'}"


def hardware() -> str:
    """Name this machine's processor, and the GPU if torch has used one in this process."""
    with suppress(AttributeError, RuntimeError):
        if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
            return f"{_processor()} with {torch.cuda.get_device_name()}"
    return _processor()

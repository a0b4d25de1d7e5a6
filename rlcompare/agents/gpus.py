"""Find this machine's GPUs."""

import re
import subprocess
import sys


def find_gpus() -> tuple[int, list[str]]:
    """Count the GPUs. If any is partitioned (MIG), also list the id of each device that a run can be given.

    It asks nvidia-smi first, since a command or another library may see GPUs that torch does not.
    """
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=30, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return sys.modules["torch"].cuda.device_count() if "torch" in sys.modules else 0, []
    gpus = re.split(r"^GPU ", listed, flags=re.MULTILINE)[1:]
    instances = [re.findall(r"UUID: (MIG-[^)\s]+)", gpu) for gpu in gpus]
    if not any(instances):
        return len(gpus), []
    whole = [re.findall(r"UUID: (GPU-[^)\s]+)", gpu) or [str(number)] for number, gpu in enumerate(gpus)]
    return len(gpus), [device for parts, gpu in zip(instances, whole, strict=True) for device in parts or gpu]

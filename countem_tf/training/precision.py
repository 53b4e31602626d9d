"""Whether 16 bits are worth computing in, on the devices at hand."""

import logging
import os
from pathlib import Path

from countem_tf.system.devices import visible_gpus

_CPU_FILE = Path("/proc/cpuinfo")
# Linux's names for the instructions, on x86 and on Arm.
_CPU_FLAGS = {"bfloat16": {"avx512_bf16", "bf16"}, "float16": {"avx512_fp16", "asimdhp"}}
# The values of oneDNN's limit on instructions that leave a type out.
_LIMITS_WITHOUT_BF16 = {"sse41", "avx", "avx2", "avx2_vnni", "avx512_core", "avx512_core_vnni"}
_LIMITS_WITHOUT = {
    "bfloat16": _LIMITS_WITHOUT_BF16,
    "float16": _LIMITS_WITHOUT_BF16 | {"avx512_core_bf16"},
}
_logger = logging.getLogger(__name__)


def choose_policy(dtype: str) -> str:
    """Keras's policy for `--mixed_precision=dtype`. The weights are float32 under every one."""
    if visible_gpus() or not (reason := _why_not_on_cpu(dtype)):
        return f"mixed_{dtype}"
    _logger.info("computing in float32, not in %s: %s", dtype, reason)
    return "float32"


def _why_not_on_cpu(dtype: str) -> str | None:
    if os.environ.get("TF_ENABLE_ONEDNN_OPTS", "").lower() in ("0", "false"):
        return "that is quicker with oneDNN off"
    # TensorFlow asks the CPU what it can do, and aborts when oneDNN is held to less.
    limit = os.environ.get("ONEDNN_MAX_CPU_ISA") or os.environ.get("DNNL_MAX_CPU_ISA", "")
    if limit.lower() in _LIMITS_WITHOUT[dtype]:
        return f"oneDNN is held to {limit}"
    if _CPU_FILE.exists() and _CPU_FLAGS[dtype].isdisjoint(_CPU_FILE.read_text().split()):
        return "that is quicker on this CPU"
    return None

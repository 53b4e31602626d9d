"""CPUs are simulated: these tests replace Linux's list of their instructions."""

import logging

import pytest

from countem_tf.training import precision

AVX2, ZEN_4 = "fpu avx2 f16c", "fpu avx2 avx512f avx512_bf16"
SAPPHIRE_RAPIDS = f"{ZEN_4} avx512_fp16 amx_bf16"


@pytest.fixture
def cpu_file(monkeypatch, tmp_path, caplog):
    for name in ("TF_ENABLE_ONEDNN_OPTS", "ONEDNN_MAX_CPU_ISA", "DNNL_MAX_CPU_ISA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(precision, "_CPU_FILE", tmp_path / "cpuinfo")
    caplog.set_level(logging.INFO, "countem_tf")
    return tmp_path / "cpuinfo"


@pytest.mark.parametrize(
    ("flags", "variables", "kept"),
    [
        (AVX2, {}, []),
        (ZEN_4, {}, ["bfloat16"]),
        (SAPPHIRE_RAPIDS, {}, ["bfloat16", "float16"]),
        ("fp asimd asimdhp", {}, ["float16"]),
        (None, {}, ["bfloat16", "float16"]),
        (None, {"ONEDNN_MAX_CPU_ISA": "AVX2"}, []),
        (SAPPHIRE_RAPIDS, {"TF_ENABLE_ONEDNN_OPTS": "0"}, []),
        (SAPPHIRE_RAPIDS, {"DNNL_MAX_CPU_ISA": "avx2"}, []),
        (SAPPHIRE_RAPIDS, {"ONEDNN_MAX_CPU_ISA": "AVX512_CORE_BF16"}, ["bfloat16"]),
        (ZEN_4, {"ONEDNN_MAX_CPU_ISA": "DEFAULT", "TF_ENABLE_ONEDNN_OPTS": "1"}, ["bfloat16"]),
    ],
)
@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_a_cpu_computes_in_16_bits_only_if_it_can_and_says_so_if_not(
    cpu_file, monkeypatch, caplog, flags, variables, kept, dtype
):
    if flags:
        cpu_file.write_text(f"processor\t: 0\nflags\t\t: {flags}\n")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert precision.choose_policy(dtype) == (f"mixed_{dtype}" if dtype in kept else "float32")
    assert (f"computing in float32, not in {dtype}: " in caplog.text) == (dtype not in kept)


def test_a_gpu_gets_what_was_asked_for(cpu_file, monkeypatch):
    cpu_file.write_text(f"flags\t\t: {AVX2}\n")
    monkeypatch.setattr(precision, "visible_gpus", lambda: ["a"])
    assert precision.choose_policy("float16") == "mixed_float16"

"""Compile every program for an H100, which need not be here, and look for what would be wrong or slow on a GPU."""

import argparse
import functools
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

import icroc_jax as icroc
from benchmarks.gpu.analyses import ANALYSES
from benchmarks.gpu.recording import CARD_BYTES, Program, recorded
from benchmarks.pages import markdown
from icroc_jax.kernels.programs import NO_AUTOTUNING, precision
from icroc_jax.solver.steps import ROUND

# NVIDIA's figures for the H100 SXM, under the names of XLA's GpuDeviceInfoProto.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
KERNEL = re.compile(r" (?:fusion|custom-call|copy|sort)\(")


class Found(NamedTuple):
    name: str
    kernels: int
    step: str  # the kernels in each kind of step
    scratch: int
    memory: int  # with its arguments and results
    float64: str
    coarse_products: int
    callbacks: int


@functools.cache
def h100() -> jax.sharding.Sharding:
    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    described = (
        f'platform_name: "CUDA" device_description_str: "H100" dnn_version_info {{ major: 9 }}'
        f" gpu_device_info {{ cuda_compute_capability {{ major: 9 }} {figures} }}"
    )
    topology = topologies.get_topology_desc("H100", "cuda", topology="1x1x1", target_config=described)
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def coarse_products(stablehlo: str) -> int:
    """The products of float32 that a GPU may take in TF32."""
    products = [line for line in stablehlo.splitlines() if re.search(r"stablehlo\.(dot|convolution)", line)]
    return sum("f32>" in line and line.count("HIGHEST") < 2 for line in products)


def callbacks(stablehlo: str) -> int:
    return len(re.findall(r"custom_call @\S*callback|stablehlo\.(?:infeed|outfeed|send|recv)", stablehlo))


def kernels(hlo: str) -> tuple[list[str], list[list[str]]]:
    """The line of each: in the whole program, with each loop counted once; and in each kind of step."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", hlo, re.DOTALL | re.MULTILINE))

    def within(name: str) -> list[str]:
        lines = [line.split(", metadata")[0] for line in bodies[name].splitlines()]
        control = " ".join(line for line in lines if re.search(r" (?:while|call|conditional)\(", line))
        inner = [called for called in re.findall(r"%([\w.\-]+)", control) if called in bodies]
        return [*filter(KERNEL.search, lines), *(line for called in inner for line in within(called))]

    rounds = re.findall(rf'body=%([\w.\-]+),.*op_name="[^"]*round/while".*"n":"{ROUND}"', hlo)
    return within(re.findall(r"^ENTRY %(\S+)", hlo, re.MULTILINE)[0]), [within(body) for body in rounds]


def compiled(program: Program) -> Found:
    with precision("float64" if program.x64 else "float32"):
        shapes = [jax.ShapeDtypeStruct(shape.shape, shape.dtype, sharding=h100()) for shape in program.shapes]
        lowered = jax.jit(lambda *leaves: program.function(*leaves)).lower(*shapes)
    name, stablehlo = program.function.__name__.strip("_"), lowered.as_text()
    executable = lowered.compile(dict(NO_AUTOTUNING))
    hlo, memory = executable.as_text(), executable.memory_analysis()
    in_all, in_steps = kernels(hlo)
    scratch = memory.temp_size_in_bytes
    whole = scratch + memory.argument_size_in_bytes + memory.output_size_in_bytes
    step, wide = ", ".join(str(len(lines)) for lines in in_steps), sum("f64[" in line for line in in_all)
    float64 = f"{wide} kernels" if wide else "yes" * ("f64[" in hlo)
    return Found(name, len(in_all), step, scratch, whole, float64, coarse_products(stablehlo), callbacks(stablehlo))


def faults(found: Found) -> Iterator[str]:
    if found.callbacks:
        yield "calls back to the host"
    if found.coarse_products:
        yield f"has {found.coarse_products} products that may fall to TF32"
    if found.memory > CARD_BYTES:
        yield f"needs {found.memory / 1e9:.1f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analyses", nargs="*", help=f"{', '.join(ANALYSES)} (all)")
    names = parser.parse_args().analyses or list(ANALYSES)
    if set(names) - set(ANALYSES):
        parser.error(f"the analyses are {', '.join(ANALYSES)}")
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    jax.devices()  # which loads the CUDA plugin
    rows: list[dict[str, Any]] = []
    failures: list[str] = []
    with recorded() as programs:
        for name in names:
            print(f"Compiling {name}", file=sys.stderr, flush=True)
            ANALYSES[name]()
            for found in map(compiled, programs[len(rows) :]):
                failures += [f"{name}: {found.name} {fault}." for fault in faults(found)]
                rows.append(
                    {
                        "Analysis": name,
                        "Program": found.name,
                        "Kernels": found.kernels,
                        "In a step": found.step,
                        "Scratch MB": f"{found.scratch / 1e6:,.1f}",
                        "All MB": f"{found.memory / 1e6:,.1f}",
                        "float64": found.float64,
                    }
                )
    print(markdown(rows))
    if failures:
        sys.exit("\n".join(failures))
    print("\nNo program calls the host, has a product that may fall to TF32, or outgrows a card of 16 GB.")


if __name__ == "__main__":
    main()

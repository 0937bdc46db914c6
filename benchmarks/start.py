"""How soon the command line answers, and how soon the demo is ready."""

from benchmarks.harness import Figure, run_metrology


def measure(folder):
    help_s = sorted(run_metrology("--help").wall_s for _ in range(9))[4]
    yield Figure("`metrology --help`, median of 9", f"{help_s:.2f} s", "0.5 s", help_s < 0.5)
    demo_s = run_metrology("demo", "--no-serve", "--folder", folder / "demo").wall_s
    yield Figure("Building the demo", f"{demo_s:.0f} s", "60 s", demo_s < 60)

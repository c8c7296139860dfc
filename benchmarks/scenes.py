"""The whole `cloudstac mask` process on whole scenes, against its targets."""

from collections.abc import Iterator, Sequence

from benchmarks.measure import Process, cloudstac, table, verdict
from benchmarks.products import Products

# The job, its scene and options, and its targets in decode floors and GiB.
JOBS = (
    ("Landsat, fmask", "landsat", "--detector fmask", 4, 2.5),
    ("Landsat, mfmask", "landsat", "--detector mfmask --dem", 8, 3),
    ("Landsat, fecn with MWGF", "landsat", "--detector fecn", 8, 3),
    ("Landsat, temporal with stored composites", "landsat", "--detector temporal --history", 15, 3),
    ("Landsat, svm", "landsat", "--detector svm", 15, 3),
    ("Landsat, auto", "landsat", "", None, None),
    ("Landsat, auto with a DEM", "landsat", "--dem", None, None),
    ("Landsat, auto --fast", "landsat", "--fast", None, None),
    ("GF-1, mfc, warp included", "gf1", "--detector mfc", 12, 3),
    ("GF-1, mfc --fast", "gf1", "--detector mfc --fast", 3, 1.5),
    ("GF-1, auto", "gf1", "", 40, 4),
)


def report(products: Products, repeats: int) -> None:
    floor, measured = products.decode_floor(), dict[str, Process]()

    def rows() -> Iterator[Sequence[object]]:
        for name, scene, options, floors, gib in JOBS:
            command = ["mask", getattr(products, scene), "--output", products.work / "masks", *options.split()]
            if options.endswith(("--dem", "--history")):
                command.append(products.history if "--history" in options else products.landsat / "dem.tif")
            cloudstac(*command)  # compiles the kernels, and stores the composites
            done = measured[name] = cloudstac(*command, repeats=repeats)
            against = "" if floors is None else verdict(done.seconds <= floors * floor, done.gib <= gib)
            yield name, done.seconds, done.seconds / floor, floors or "", done.gib, gib or "", against

    headings = ("job", "seconds", "floors", "target", "peak GiB", "target", "")
    table(f"Whole scenes (decode floor {floor:.2f} s)", headings, rows())
    stages = (
        (name, ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in done.stages.items() if seconds >= 0.05))
        for name, done in measured.items()
    )
    table("Seconds by stage", ("job", "stages"), stages)

from typing import Annotated, Any

import typer

from dmn.cli import Fraction, Orientation, Output, Seed


def command(
    morphology: Annotated[
        str,
        typer.Argument(
            help="inclusions, spinodal, layered, uniform, coated, porous, spheres, fibres, "
            "short-fibres, aggregates or foam."
        ),
    ],
    output: Output,
    fraction: Fraction = None,
    size: Annotated[float | None, typer.Option(help="Element size; the cell's side is 1.")] = None,
    seed: Seed = 0,
    dim: Annotated[int | None, typer.Option(help="2 or 3; in 3D, inclusions are spheres.")] = None,
    count: Annotated[
        int | None, typer.Option(help="Inclusions, aggregates, bubbles or layers.")
    ] = None,
    aspect: Annotated[float | None, typer.Option(help="Of ellipses or short fibres.")] = None,
    waviness: Annotated[float | None, typer.Option(help="Of layers: 0 is flat.")] = None,
    coating: Annotated[float | None, typer.Option(help="Phase 3's thickness, in radii.")] = None,
    orientation: Orientation = None,
    voxels: Annotated[int | None, typer.Option(help="Along a side. It makes an image.")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="A foam with walls.")] = False,
    straight: Annotated[
        bool, typer.Option("--straight", help="Neither curve nor grade the triangles.")
    ] = False,
    particles: Annotated[int | None, typer.Option(help="In each aggregate.")] = None,
) -> None:
    """Generate a periodic cell. With --straight, the defaults give the shipped ones."""
    import rve
    from dmn.base.console import note
    from dmn.base.disk.files import check_output

    check_output(output)
    given: dict[str, Any] = {"count": count, "aspect": aspect, "waviness": waviness}
    given |= {"coating": coating, "orientation": orientation, "voxels": voxels}
    given |= {"closed": closed or None, "straight": straight, "particles": particles}
    options = {name: value for name, value in given.items() if value is not None}
    cell = rve.generate(morphology, fraction=fraction, size=size, seed=seed, dim=dim, **options)
    cell.save(output)
    shares = ", ".join(f"{label}: {share:.4f}" for label, share in cell.fractions.items())
    note(f"{output}: {cell.element_count} elements; fractions {shares}")

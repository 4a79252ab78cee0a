from typing import Annotated, Any

import typer

from dmn.cli import (
    Aspect,
    Densities,
    Diameter,
    Fraction,
    Lengths,
    Orientation,
    Output,
    Seed,
    WeightFraction,
    given_aspect,
    given_fraction,
)


def command(
    morphology: Annotated[
        str,
        typer.Argument(
            help="inclusions, spinodal, layered, uniform, coated, porous, spheres, fibres, "
            "short-fibres, aggregates, foam or weave."
        ),
    ],
    output: Output,
    fraction: Fraction = None,
    size: Annotated[float | None, typer.Option(help="Element size; the cell's side is 1.")] = None,
    seed: Seed = 0,
    dim: Annotated[int | None, typer.Option(help="2 or 3; in 3D, inclusions are spheres.")] = None,
    count: Annotated[
        int | None,
        typer.Option(help="Inclusions, aggregates, bubbles or layers; or the fewest short fibres."),
    ] = None,
    aspect: Aspect = None,
    waviness: Annotated[float | None, typer.Option(help="Of layers: 0 is flat.")] = None,
    coating: Annotated[float | None, typer.Option(help="Phase 3's thickness, in radii.")] = None,
    orientation: Orientation = None,
    voxels: Annotated[int | None, typer.Option(help="Along a side. It makes an image.")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="A foam with walls.")] = False,
    straight: Annotated[
        bool, typer.Option("--straight", help="Neither curve nor grade the triangles.")
    ] = False,
    particles: Annotated[int | None, typer.Option(help="In each aggregate.")] = None,
    pattern: Annotated[str | None, typer.Option(help="A weave's: plain, twill or satin.")] = None,
    weight_fraction: WeightFraction = None,
    densities: Densities = None,
    lengths: Lengths = None,
    diameter: Diameter = None,
    per_diameter: Annotated[
        float | None, typer.Option(help="Voxels across a short fibre, in place of --voxels.")
    ] = None,
    composite_voxels: Annotated[
        bool, typer.Option("--composite-voxels", help="Make each cut voxel a laminate.")
    ] = False,
) -> None:
    """Generate a periodic cell. With --straight, the defaults give the shipped ones."""
    import rve
    from dmn.base.console import note
    from dmn.base.disk.files import check_output

    check_output(output, lengths)
    given: dict[str, Any] = {"count": count, "waviness": waviness}
    given |= {"aspect": given_aspect(aspect, lengths, diameter), "per_diameter": per_diameter}
    given |= {"composite_voxels": composite_voxels or None, "pattern": pattern}
    given |= {"coating": coating, "orientation": orientation, "voxels": voxels}
    given |= {"closed": closed or None, "straight": straight, "particles": particles}
    options = {name: value for name, value in given.items() if value is not None}
    fraction = given_fraction(fraction, weight_fraction, densities)
    cell = rve.generate(morphology, fraction=fraction, size=size, seed=seed, dim=dim, **options)
    cell.save(output)
    shares = ", ".join(f"{label}: {share:.4f}" for label, share in cell.fractions.items())
    note(f"{output}: {cell.element_count} elements; fractions {shares}")

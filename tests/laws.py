"""A law of every kind, at small and at finite strain."""

import dmn

METAL = {"E": 1000.0, "nu": 0.3}
VOCE = dmn.Voce(initial=1, saturated=2, rate=50)
POWER = dmn.PowerLaw(initial=1, coefficient=3, exponent=0.4)
CHABOCHE = [[400.0, 300.0], [50.0, 0.0]]
PRONY = [[0.3, 0, 0.5], [0.2, 0, 5.0]]
CARBON = {
    "E_axial": 230e3,
    "E_transverse": 15e3,
    "nu_axial": 0.2,
    "nu_transverse": 0.07,
    "G_axial": 14e3,
}


def table(*values, temperature=(-100, 100), **more):
    return {"temperature": temperature, "values": values, **more}


EVERYTHING = dmn.Plastic(
    **METAL,
    hardening=POWER,
    kinematic=CHABOCHE,
    surface=dmn.Paraboloid(ratio=1.4),
    rate=dmn.Perzyna(coefficient=0.1, exponent=3),
)
NON_ASSOCIATED = dmn.Plastic(
    **METAL, hardening=VOCE, kinematic=CHABOCHE, surface=dmn.Paraboloid(ratio=1.5, nu_plastic=0.45)
)
WARM = dmn.J2(E=table(1200, 600), nu=0.3, hardening=[[0, table(2, 1)]], alpha=table(1e-5, 3e-5))
SMALL = {
    "chaboche": dmn.Plastic(**METAL, hardening=VOCE, kinematic=CHABOCHE),
    "polymer": dmn.Plastic(
        **METAL, hardening=[[0, 1], [0.01, 1.5]], surface=dmn.Paraboloid(ratio=1.3)
    ),
    "norton": dmn.Plastic(**METAL, hardening=VOCE, rate=dmn.Norton(coefficient=0.01, exponent=4)),
    "everything": EVERYTHING,
    "creep": dmn.Creep(**METAL, coefficient=1e-4, exponent=7),
    "tables": WARM,
}
FINITE = {
    "hencky": dmn.Elastic(**METAL),
    "carbon": dmn.Elastic(**CARBON, axis=[1, 2, 0], alpha=[0, 1e-4, 1e-4]),
    "j2": dmn.J2(**METAL, hardening=POWER, kinematic=20),
    "everything": EVERYTHING,
    "tables": WARM,
    "yeoh": dmn.Yeoh(C10=1, C20=-0.1, C30=0.05, nu=0.45),
    "visco": dmn.ViscoHyperelastic(C10=1, C20=0.2, C01=0.3, nu=0.45, prony=PRONY),
    "warm rubber": dmn.NeoHooke(E=3, nu=0.45, alpha=[1e-3, 2e-3, 3e-3], axis=[1, 1, 0]),
}
TRELOAR = [[0.4095, 1.3], [0.003, 5.0], [0.01, -2.0]]
"""Ogden's terms for Treloar's rubber."""
INELASTIC = {
    "prony": PRONY,
    "mullins": {"r": 2.0, "m": 0.01, "beta": 0.1},
    "payne": [[1.0, 0.003], [0.3, 0.1]],
}
RUBBERS = {
    "ogden": dmn.Ogden(terms=TRELOAR, nu=0.45),
    "arruda-boyce": dmn.ArrudaBoyce(mu=1, lambda_m=1.5, nu=0.45),
    "inelastic ogden": dmn.Ogden(terms=TRELOAR, nu=0.45, **INELASTIC),
    "inelastic mooney": dmn.MooneyRivlin(A=0.4, B=0.1, nu=0.45, **INELASTIC),
    "shifted": dmn.NeoHooke(
        E=3, nu=0.45, prony=PRONY, shift={"type": "wlf", "reference": 20, "C1": 9, "C2": 100}
    ),
}

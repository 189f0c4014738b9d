"""The column of Huang's (2010) case study, as keys of a pier."""

HEIGHT_M = 6.706
SECTION = {
    "diameter_m": 1.572,
    "cover_m": 0.038,
    "bar_diameter_m": 0.043,
    "longitudinal_ratio": 0.0359,
    "spiral_ratio": 0.0106,
    "concrete_strength_mpa": 34.47,
    "bar_yield_mpa": 344.74,
    "spiral_yield_mpa": 275.79,
    "axial_load_kn": 6000,
}
PIER = {"name": "bent", "height_m": HEIGHT_M, **SECTION}

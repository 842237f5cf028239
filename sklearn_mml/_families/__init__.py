"""Component distributions, each with its density, estimate and fitted model.

Each is a `Family` of `_em.family`. It gets rows that `_prepare` has described.
"""

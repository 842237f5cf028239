"""Component distributions, each with its density, estimate and fitted model.

Each module defines a subclass of `_em.family.Family`. A family is built from the
description of the columns that `_prepare` makes, such as their scales and steps.
"""

"""Everything that is decided about the user's rows before a search, once a fit.

`numbers`, `wide`, `table` and `directions` each have the stage for one kind of row. All
take the same course: find the steps, turn weights and copies into evidence, and only
then look for ties, point masses, relations and powers.
"""

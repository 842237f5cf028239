"""The way in: parameters, weights, frames, and the schema of the user's columns."""

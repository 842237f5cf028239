"""The search for the number of components. Start reading at `engine`."""

"""From the files that instruments write to stacks of planes: formats, axes and order."""

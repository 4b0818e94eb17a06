"""Files that other tools read and write: StochOptFormat, and SDDP.jl's cuts."""

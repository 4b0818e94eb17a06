"""The mathematics: problems, LP solving, risk, processes and SDDP."""

"""LPs outside training, solved by HiGHS and verified in a way that no choice of units affects."""

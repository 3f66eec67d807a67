"""The plots and figures. Each draws a `Frame`, and none computes."""

"""How the channels of a window are coupled."""

"""The linear relaxation, and the lower bound that its prices give."""

"""The equations, written once in linopy, and the LPs and MILPs that are made of them."""

"""Studies in stages. A plan lists what stands in each stage, one stage after another."""

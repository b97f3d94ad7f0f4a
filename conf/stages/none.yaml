# One stage, or a PyPSA network's investment periods
file: null

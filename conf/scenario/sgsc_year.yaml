# The summer and the winter day, at half each
days:
  summer: {profile: "bundled:profiles/sgsc_summer.csv", weight: 0.5}
  winter: {profile: "bundled:profiles/sgsc_winter.csv", weight: 0.5}

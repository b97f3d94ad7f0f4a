# Every line may get whole circuits
lines: all

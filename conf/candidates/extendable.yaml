# Each extendable line may get whole circuits
lines: extendable

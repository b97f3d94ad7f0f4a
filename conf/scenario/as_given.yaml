# The demand as the network has it
profile: null

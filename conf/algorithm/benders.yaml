# The scout alone, with cuts only
name: benders

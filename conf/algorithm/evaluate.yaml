# Price plan=FILE
name: evaluate

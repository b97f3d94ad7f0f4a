# Any one circuit may fail, and generators and links may then move
kind: corrective

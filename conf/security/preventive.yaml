# Any one circuit may fail, and generators and links keep their output
kind: preventive

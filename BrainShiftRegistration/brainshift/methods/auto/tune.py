T = dict()

people: []

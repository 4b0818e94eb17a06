def build(stage, holding_cost):
    level = stage.state("level", lower=0, upper=30)
    ordered = stage.control("ordered", upper=1, integer=True)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    stage.constraint(buy <= 45 * ordered, "order")
    stage.objective(ordered + stage.noise("price") * buy + holding_cost * level.outgoing)

def build(stage, holding_cost):
    level = stage.state("level", lower=0, upper=30)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    stage.objective(stage.noise("price") * buy + holding_cost * level.outgoing)
